"""How much a map holds, counted in a sample of its blocks before any of it is imported."""

import io
import math
import random
from collections.abc import Sequence
from typing import BinaryIO

from osmium.filter import KeyFilter, TagFilter

from cflat.importers.census import Census
from cflat.importers.osm.blocks import Block, each_block
from cflat.importers.osm.elements import sample_elements
from cflat.importers.osm.rules import Rules
from cflat.importers.osm.source import Source

# A sample has an eighth of the blocks, within these bounds.
LEAST_BLOCKS, MOST_BLOCKS, BLOCKS_PER_SAMPLE = 128, 1000, 8
THOROUGH_BLOCKS = 5000
# So many elements of a kind are parsed in all, but at least so many in each block.
ELEMENTS, LEAST_ELEMENTS = 20_000, 250


def take_census(source: Source, vehicles: Sequence[Rules], *, is_thorough: bool = False) -> Census:
    if source.format != "pbf":
        census = Census(len(source.content or b"") / 2)
        _count(source, 1, ELEMENTS, vehicles, census)
        return census
    with source.path.open("rb") if source.content is None else io.BytesIO(source.content) as file:
        blocks = list(each_block(file))
        census = Census(sum(each.unpacked_bytes for each in blocks))
        usual = min(max(len(blocks) // BLOCKS_PER_SAMPLE, LEAST_BLOCKS), MOST_BLOCKS)
        sample = _sample(blocks[1:], THOROUGH_BLOCKS if is_thorough else usual)
        for block, weight in sample:
            alone = source._replace(content=_read(file, blocks[0]) + _read(file, block))
            _count(alone, weight, max(ELEMENTS // len(sample), LEAST_ELEMENTS), vehicles, census)
    return census


def _sample(blocks: Sequence[Block], most: int) -> list[tuple[Block, int]]:
    """Return one at random from each run of blocks, with the run's length."""
    step, chance = math.ceil(len(blocks) / most) or 1, random.Random(0)
    runs = (blocks[first : first + step] for first in range(0, len(blocks), step))
    return [(chance.choice(run), len(run)) for run in runs]


def _read(file: BinaryIO, block: Block) -> bytes:
    file.seek(block.start)
    return file.read(block.end - block.start)


def _count(
    source: Source, weight: int, most: int, vehicles: Sequence[Rules], census: Census
) -> None:
    road_tags = {tag for rules in vehicles for tag in rules.road_tags()}
    ways, step = sample_elements(source, "way", most, TagFilter(*road_tags))
    for way in ways:
        by_side = zip(*(rules.way(way.tags).access for rules in vehicles), strict=True)
        if directions := sum(map(any, by_side)):
            census.ways += weight * step
            census.arcs += weight * step * directions * way.parts.count(",")
    for kind in ("node", "way"):
        named, step = sample_elements(source, kind, most, KeyFilter("name", "addr:housenumber"))
        for tags in (each.tags for each in named if road_tags.isdisjoint(each.tags.items())):
            census.addresses += weight * step * ("addr:housenumber" in tags)
            census.names += weight * step * ("name" in tags)
