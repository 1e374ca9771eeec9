"""Search a matrix's rows in the quickest way: cell by cell, by whole trees, or within deadlines."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from cflat.runtime.budget import checkpoint
from cflat.runtime.jit import Array
from cflat.runtime.vectors import LANES
from cflat.search.hierarchy.following import MANY_EDGES
from cflat.search.tree import NO_BALL, borrowed_tree
from cflat.tables.deadlines import Deadlines, Plan, reach_of
from cflat.tables.rows import CELL, row_of
from cflat.trips.engine import Engine

FEW_DESTINATIONS = 6  # for which a directed search to each is quicker than a tree
FEW_MISSED = 20  # the same for a large tree. Under live speeds, those searches need new bounds.
# Sweeps pass over the whole map. They pay where a block's trees would cover it this many times,
LEAST_COVER = 4
# and reach this many vertices for each destination.
LEAST_SPARSITY = 500
MOST_SWEPT_VERTICES = 2_000_000  # each takes 128 bytes
MOST_RADIUS = 0.7  # of the balls, as a share of the median cell
# Estimates know of no disruption. So deadlines are given up once their trees, and the whole ones
# for cells that missed them, reach this share of what whole trees alone would.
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
        if not (may_sweep and whole > LEAST_SPARSITY * len(search.ends)):
            continue
        radius_s = reach_of(engine, search.question["depart_s"].item()).from_s
        if radius_s > MOST_RADIUS * np.median(search.row["duration_s"][search.columns]):
            continue
        deadlines = Deadlines(engine, search.question, stops)
        while may_sweep and (block := list(islice(searches, LANES))):
            if len(block) * whole >= LEAST_COVER * vertices:
                block = _within_deadlines(deadlines, stops, block, whole)
            may_sweep = not block
            for each in block:
                _search(each, stops)


def _within_deadlines(
    deadlines: Deadlines, stops: Array, block: list[Search], whole: int
) -> list[Search]:
    """Return the searches that are left, if deadlines turn out not to pay."""
    plans, reached = deadlines.plan([each[:3] for each in block]), 0
    for lane, (each, plan) in enumerate(zip(block, plans, strict=True)):
        if lane >= FIRST_JUDGED and reached > MOST_SHARE * lane * whole:
            return block[lane:]
        reached += _search(each, stops, plan)
        is_missed = each.row["duration_s"][each.columns] > plan.deadlines_s[each.ends]
        if is_missed.any():
            is_live = plan.cutoff.from_s > each.question["clock_s"].item()
            reached += _search(each.only(is_missed), stops, None, 0 if is_live else FEW_MISSED)
    return []


def _few_destinations(search: Search) -> int:
    """On a large map, trees are done sooner than the bounds for live speeds."""
    is_live = search.question["depart_s"].item() < search.engine.gains.until_s
    return 0 if is_live and search.engine.network.edge_count > MANY_EDGES else FEW_DESTINATIONS


def _search(search: Search, stops: Array, plan: Plan | None = None, few: int | None = None) -> int:
    """Fill in the cells. Return how many vertices a tree reached."""
    checkpoint()
    engine, question, ends, row, columns = search
    if plan or len(ends) > (_few_destinations(search) if few is None else few):
        roadway, overlay = (
            engine.snapshot.roadway,
            engine.traffic.overlay_at(question["depart_s"][0]),
        )
        with borrowed_tree(engine.network) as tree:
            tree, ball = (tree._replace(cutoff=plan.cutoff), plan.ball) if plan else (tree, NO_BALL)
            row[columns] = row_of(roadway, overlay, tree, question, stops[ends], ball)
            return tree.state["reached"].item()
    questions = question.repeat(len(ends))
    questions["destination"] = stops[ends]
    cells = engine.answer(questions).rows[["duration_s", "distance_m"]].astype(CELL)
    cells["distance_m"][cells["duration_s"] == math.inf] = math.inf
    row[columns] = cells
    return 0
