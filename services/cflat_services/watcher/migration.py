"""Reads the watched trips of record format 1, whose networks numbered the copies of arcs too."""

import numpy as np

from cflat.graph.adjacency import NO_ARC
from cflat.graph.turn_graph import NO_VERTEX
from cflat.runtime.arrays import view_arrays
from cflat.stops.snapping import Snap, Stop
from cflat.store.manifest import Blob
from cflat.store.migrations.network import arc_numbers, node_numbers
from cflat.store.store import Store
from cflat_services.watches.watch import Watch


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
        """Such a trip has one leg."""
        (leg,), (timetable,) = watch.told.legs, watch.timetables
        assert leg.searched
        passages, (start, end) = timetable.passages.copy(), map(self._snap, leg.ends)
        passages["arc"] = self._arcs[passages["arc"]]
        leg = leg._replace(ends=(start, end), searched=leg.searched._replace(left=start.stop))
        told = watch.told.model_copy(update={"legs": (leg,), "numbers_copies": False})
        return watch._replace(told=told, timetables=(timetable._replace(passages=passages),))

    def _snap(self, snap: Snap) -> Snap:
        old, node = snap.stop, self._nodes.item(snap.stop.node)
        if old.arc == NO_ARC:
            return snap._replace(stop=Stop(node))
        arc, vertex = self._arcs.item(old.arc), self._vertices.item(old.arc)
        back_arc = NO_ARC if old.back_arc == NO_ARC else self._arcs.item(old.back_arc)
        return snap._replace(stop=Stop(node, arc, back_arc, old.share, vertex=vertex))
