"""From the OpenLR references that a file names to a network's arcs."""

import numpy as np

from cflat.errors import InputError
from cflat.graph.adjacency import graph_of
from cflat.graph.roads import Roads
from cflat.graph.spatial import build_index
from cflat.importers.speeds.report import Cause, Report
from cflat.importers.table import Table
from cflat.openlr.decoder import Decoder, MisfitError
from cflat.openlr.segments import SegmentDecoder
from cflat.runtime.jit import Array

NO_ROAD = -1


class ReferenceMatcher:
    """Like a `Matcher`. A segment has its reference's number where that has the way's."""

    def __init__(self, roads: Roads, table: Table) -> None:
        if roads.lat is None or roads.lon is None:
            raise InputError(f"{table.source}: OpenLR needs the nodes' coordinates; give --nodes")
        self._order = order = np.argsort(roads.tail, kind="stable")
        nodes, length_m = len(roads.node_id), roads.lengths_m()[order]
        graph = graph_of(nodes, nodes, roads.tail[order], roads.head[order], length_m)
        way = None if roads.way is None else roads.way[order].astype(np.int32)
        lat, lon = roads.lat.astype(float), roads.lon.astype(float)
        index = build_index(graph, lat, lon, length_m, way)
        self._decoder = SegmentDecoder(Decoder(graph, index, lat, lon, roads.ways, way))
        self._numbers: dict[str, int] = {}
        self._arcs: list[Array] = []
        self._misfit = ""  # why the batch's first reference without a road has none

    def ids(self, table: Table) -> Array:
        self._misfit = ""
        ids = np.zeros((len(table), 3), np.int64)
        ids[:, 0] = table.parse(table.column("openlr"), self._number, NO_ROAD)
        return ids

    def match(self, named: Array, line: Array, report: Report) -> tuple[Array, Array]:
        if len(missed := np.flatnonzero(named[:, 0] == NO_ROAD)):
            report.add(Cause.NO_ROAD, len(missed), line[missed[0]], self._misfit)
        return named.astype(np.int32), named[:, 0] != NO_ROAD

    def arcs(self, segments: Array) -> tuple[Array, Array]:
        own = [self._arcs[number] for number in segments[:, 0].tolist()]
        rows = np.repeat(np.arange(len(own)), np.fromiter(map(len, own), int))
        return rows, self._order[np.concatenate([np.empty(0, int), *own])]

    def _number(self, text: str) -> int:
        if text not in self._numbers:
            try:
                self._arcs.append(self._decoder.arcs(text))
            except MisfitError as error:
                self._misfit = self._misfit or str(error)
                return NO_ROAD
            except InputError as error:
                raise ValueError(f"cannot be used: {error}") from None
            self._numbers[text] = len(self._numbers)
        return self._numbers[text]
