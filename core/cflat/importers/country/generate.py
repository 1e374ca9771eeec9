"""The stages in order: cities, villages, country roads, motorways, rush hours and names."""

from dataclasses import dataclass

import numpy as np

from cflat.errors import InputError
from cflat.graph.roads import Roads
from cflat.graph.ways import NO_ID, Ways, pack_texts
from cflat.importers.city.generate import lat_lon
from cflat.importers.city.names import BEGINNINGS, ENDINGS, KINDS, kind_and_name
from cflat.importers.city.plan import RoadClass, Segments
from cflat.importers.country.cities import ASPECT, FEWEST, city_sizes, lay_cities, reaches_m
from cflat.importers.country.draft import Draft
from cflat.importers.country.highways import lay_country_roads, lay_motorways
from cflat.importers.country.places import name_places
from cflat.importers.country.rush_hours import model_traffic
from cflat.importers.country.villages import MEAN_NODES, SPACING_M, lay_villages
from cflat.runtime.jit import Array

MIN_NODES = 30_000
NODES_PER_VILLAGE = MEAN_NODES + 12  # with its share of the roads
NODES_PER_HUB = 130_000


@dataclass(frozen=True)
class Country:
    roads: Roads  # a node's id is its position in `node_id`
    cities: tuple[range, ...]  # the nodes of each, the largest first
    road_class: Array  # per arc, a RoadClass


def generate_country(seed: int = 1, nodes: int = 1_000_000) -> Country:
    """Return a strongly connected country of about `nodes` nodes. Its area grows in step."""
    if nodes < MIN_NODES:
        raise InputError(f"a generated country needs at least {MIN_NODES:,} nodes, not {nodes:,}")
    if seed < 0:
        raise InputError(f"a country's seed must be 0 or more, not {seed}")
    rng, draft, sizes = np.random.default_rng(seed), Draft(), city_sizes(nodes)
    area_m2 = (nodes - sizes.sum()) / NODES_PER_VILLAGE * SPACING_M**2
    area_m2 += np.pi * (reaches_m(sizes) ** 2).sum()
    half_width_m = (area_m2 / np.pi / ASPECT) ** 0.5
    towns = lay_cities(rng, draft, sizes, half_width_m)
    villages = lay_villages(rng, draft, towns, half_width_m)
    lay_country_roads(rng, draft, towns, villages)
    lay_motorways(rng, draft, towns, villages, max(nodes // NODES_PER_HUB, FEWEST))

    position_m = np.concatenate(draft.position_m)
    columns = zip(*(vars(each).values() for each in draft.arcs), strict=True)
    arcs = Segments(*map(np.concatenate, columns))
    lat, lon = lat_lon(position_m)
    roads = Roads(
        node_id=np.arange(len(position_m)),
        tail=arcs.tail,
        head=arcs.head,
        **model_traffic(rng, position_m, arcs, towns)._asdict(),
        speeds="modelled",
        lat=lat,
        lon=lon,
        ways=_named(rng, np.concatenate(draft.way_class)),
        features=name_places(rng, towns, villages),
        way=np.concatenate(draft.way),
        is_forward=arcs.tail < arcs.head,
    )
    return Country(roads, tuple(town.nodes for town in towns), arcs.road_class)


def _named(rng: np.random.Generator, way_class: Array) -> Ways:
    """Names repeat from place to place, as real ones do."""
    count, texts = len(way_class), {"": 0}
    road_class, name, ref = np.zeros((3, count), np.int32)
    for each, (_, lasts) in KINDS.items():
        choices = range(len(BEGINNINGS) * len(ENDINGS) * len(lasts))
        pairs = (kind_and_name(number, RoadClass(each)) for number in choices)
        numbers = np.array([[texts.setdefault(t, len(texts)) for t in pair] for pair in pairs])
        own = way_class == each
        road_class[own], name[own] = rng.choice(numbers, own.sum()).T
    ids, layers = np.full(count, NO_ID, np.int64), np.zeros(count, np.int8)
    traits = np.zeros(count, np.uint8)
    return Ways(ids, layers, traits, road_class, name, ref, *pack_texts(list(texts)))
