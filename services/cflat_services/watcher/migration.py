"""Reads the watched trips of record format 1, whose networks numbered the copies of arcs too."""

import numpy as np

from cflat.graph.adjacency import NO_ARC
from cflat.graph.turn_graph import NO_VERTEX
from cflat.runtime.arrays import view_arrays
from cflat.stops.snapping import Snap, Stop
from cflat.store.manifest import Blob
from cflat.store.migrations.network import arc_numbers, node_numbers
from cflat.store.store import Store
from cflat_services.watches.watch import FORMAT, Watch


class Renumbering:
    """For one network of store formats 1 to 4."""

    def __init__(self, store: Store, blob: Blob) -> None:
        old = view_arrays(np.frombuffer(store.get(blob), np.uint8))
        self._nodes, self._arcs = node_numbers(old), arc_numbers(old)
        heads = old["graph.link_head"]
        models = old.get("graph.link_original", np.arange(len(heads)))
        # Per old arc. A copy stood for a restricted turn that a vehicle had begun.
        self._vertices = np.where(heads == heads[models], NO_VERTEX, heads)[old["graph.arc_link"]]

    def migrated(self, watch: Watch) -> Watch:
        told, timetable = watch
        legs = timetable.legs.copy()
        legs["arc"] = self._arcs[legs["arc"]]
        changes = {"start": self._snap(told.start), "end": self._snap(told.end), "format": FORMAT}
        return Watch(told.model_copy(update=changes), timetable._replace(legs=legs))

    def _snap(self, snap: Snap) -> Snap:
        old, node = snap.stop, self._nodes.item(snap.stop.node)
        if old.arc == NO_ARC:
            return snap._replace(stop=Stop(node))
        arc, vertex = self._arcs.item(old.arc), self._vertices.item(old.arc)
        back_arc = NO_ARC if old.back_arc == NO_ARC else self._arcs.item(old.back_arc)
        return snap._replace(stop=Stop(node, arc, back_arc, old.share, vertex=vertex))
