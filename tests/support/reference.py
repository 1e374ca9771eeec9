"""Slow and obvious routing on the input's own nodes and arcs. It shares no code with ours."""

import heapq
import math
from collections import defaultdict
from itertools import pairwise

import numpy as np

MONDAY_S = 1_799_020_800  # 2027-01-04T00:00Z


class Reference:
    """Times are Unix seconds, and the network's zone is UTC."""

    def __init__(self, roads, disruptions=(), max_wait_s=1800):
        self.period_s, self.max_wait_s = roads.period_s, max_wait_s
        self.arcs = defaultdict(list)
        ids = roads.node_id.tolist()
        for arc, (tail, head) in enumerate(zip(roads.tail, roads.head, strict=True)):
            shape, scale = (arc, 1) if roads.shape is None else (roads.shape[arc], roads.scale[arc])
            points = slice(*roads.first_point[shape : shape + 2])
            self.arcs[ids[tail]].append(
                (ids[head], roads.point_s[points], roads.travel_s[points] * scale)
            )
        self.disruptions = defaultdict(list)
        for disruption in disruptions:
            for segment in disruption.segments:
                self.disruptions[segment].append(disruption)

    def typical_s(self, arc, at_s):
        _, points_s, travels_s = arc
        if len(points_s) == 1:
            return float(travels_s[0])
        return float(np.interp(at_s - MONDAY_S, points_s, travels_s, period=self.period_s))

    def arrival_s(self, tail, arc, at_s):
        """Try every entry time at which anything changes, and the moment before it."""
        events = self.disruptions.get((tail, arc[0]))
        if not events:
            return at_s + self.typical_s(arc, at_s)

        def factor(time_s):
            return max([e.factor for e in events if e.starts_s <= time_s < e.ends_s], default=1)

        midnight_s = at_s - (at_s - MONDAY_S) % self.period_s
        changes_s = [bound for e in events for bound in (e.starts_s - 1e-6, e.starts_s, e.ends_s)]
        changes_s += [midnight_s + k * self.period_s + x for k in (0, 1) for x in arc[1]]
        entries_s = sorted({at_s, *(time_s for time_s in changes_s if at_s < time_s < math.inf)})
        best_s, waited_s = math.inf, 0
        for enter_s, next_s in pairwise([*entries_s, math.inf]):
            if waited_s > self.max_wait_s:
                break
            if factor(enter_s) == math.inf:
                waited_s += next_s - enter_s
            else:
                best_s = min(best_s, enter_s + factor(enter_s) * self.typical_s(arc, enter_s))
        return best_s

    def tree(self, origin, depart_s):
        """Return the duration to every node that can be reached."""
        durations_s, heap = {}, [(depart_s, origin)]
        while heap:
            at_s, node = heapq.heappop(heap)
            if node not in durations_s and at_s < math.inf:
                durations_s[node] = at_s - depart_s
                for arc in self.arcs[node]:
                    heapq.heappush(heap, (self.arrival_s(node, arc, at_s), arc[0]))
        return durations_s

    def duration_s(self, origin, destination, depart_s):
        return self.tree(origin, depart_s).get(destination, math.inf)

    def drive_s(self, nodes, depart_s):
        at_s = depart_s
        for tail, head in pairwise(nodes):
            at_s = min(self.arrival_s(tail, arc, at_s) for arc in self.arcs[tail] if arc[0] == head)
        return at_s - depart_s
