"""Search a matrix's rows in the quickest way: cell by cell, by whole trees, or within deadlines."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from cflat.runtime.budget import checkpoint
from cflat.runtime.jit import Array
from cflat.runtime.vectors import LANES
from cflat.search.tree import Cutoff, borrowed_tree
from cflat.tables.deadlines import set_deadlines
from cflat.tables.rows import CELL, row_of
from cflat.trips.engine import Engine

FEW_DESTINATIONS = 6  # for which a directed search to each is quicker than a tree
# Sweeps pass over the whole map. They pay where a block's trees would cover it this many times,
LEAST_COVER = 4
# and reach this many vertices for each destination.
LEAST_SPARSITY = 500
MOST_SWEPT_VERTICES = 2_000_000  # each takes 128 bytes
# Estimates know of no disruption or live speed. So deadlines are given up once their trees, and
# the whole ones for cells that missed them, reach this share of what whole trees alone would.
MOST_SHARE, FIRST_JUDGED = 0.6, 4


class Search(NamedTuple):
    """From one origin to some stops."""

    engine: Engine
    question: Array  # an array of one
    ends: Array  # into the stops
    row: Array  # of the matrix, which gets the cells
    columns: Array

    def only(self, is_kept: Array) -> "Search":
        return self._replace(ends=self.ends[is_kept], columns=self.columns[is_kept])


def search_all(engine: Engine, stops: Array, searches: Iterator[Search]) -> None:
    """Take searches that leave together. A whole tree says whether sweeps would pay."""
    vertices = len(engine.snapshot.hierarchies.rank)
    may_sweep = 0 < vertices <= MOST_SWEPT_VERTICES
    for search in searches:
        whole = _search(search, stops)
        is_sparse = whole > LEAST_SPARSITY * len(search.ends)
        while may_sweep and is_sparse and (block := list(islice(searches, LANES))):
            if len(block) * whole >= LEAST_COVER * vertices:
                block = _within_deadlines(engine, stops, block, whole)
            may_sweep = not block
            for each in block:
                _search(each, stops)


def _within_deadlines(
    engine: Engine, stops: Array, block: list[Search], whole: int
) -> list[Search]:
    """Return the searches that are left, if deadlines turn out not to pay."""
    is_asked, reached = np.zeros((len(stops), LANES), np.bool_), 0
    for lane, each in enumerate(block):
        is_asked[each.ends, lane] = True
    questions = np.concatenate([each.question for each in block])
    deadlines_s, cutoffs = set_deadlines(engine, questions, stops, is_asked)
    for lane, (each, cutoff) in enumerate(zip(block, cutoffs, strict=True)):
        if lane >= FIRST_JUDGED and reached > MOST_SHARE * lane * whole:
            return block[lane:]
        reached += _search(each, stops, cutoff)
        is_missed = each.row["duration_s"][each.columns] > deadlines_s[each.ends, lane]
        if is_missed.any():
            reached += _search(each.only(is_missed), stops)
    return []


def _search(search: Search, stops: Array, cutoff: Cutoff | None = None) -> int:
    """Fill in the cells. Return how many vertices a tree reached."""
    checkpoint()
    engine, question, ends, row, columns = search
    if len(ends) > FEW_DESTINATIONS or cutoff:
        overlay = engine.traffic.overlay_at(question["depart_s"][0])
        with borrowed_tree(engine.network) as tree:
            tree = tree._replace(cutoff=cutoff or tree.cutoff)
            row[columns] = row_of(engine.snapshot.roadway, overlay, tree, question, stops[ends])
            return tree.state["reached"].item()
    questions = question.repeat(len(ends))
    questions["destination"] = stops[ends]
    cells = engine.answer(questions).rows[["duration_s", "distance_m"]].astype(CELL)
    cells["distance_m"][cells["duration_s"] == math.inf] = math.inf
    row[columns] = cells
    return 0
