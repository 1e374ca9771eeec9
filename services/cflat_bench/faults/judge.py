"""Judge a record. This knows the messages and the maps, and nothing of how cflat works."""

import json
import math
import random
from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from functools import lru_cache, partial
from itertools import pairwise
from typing import Any

from cflat_bench.faults.ledger import Ledger, State
from cflat_bench.faults.record import Asked, Finding, Json, Listing, Observations, Verdict
from cflat_bench.reference import Reference

# The kernels keep times in single precision. That can also decide who slips in before a closure,
# so a duration is right if it lies between those of leaving a moment sooner and a moment later.
TOLERANCE_S = 0.01
TWO_STATES = "a version of the traffic means two states"

Routes = Mapping[tuple[int, int], Sequence[int]]  # the usual nodes, by origin and destination
Check = Callable[[Reference], bool]


class Judge:
    def __init__(self, record: Observations, maps: Mapping[str, Reference], usual: Routes) -> None:
        self.findings: list[Finding] = []
        self.totals = Counter[str]()
        self._record, self._maps, self._usual = record, maps, usual
        self._ledger, self._versions = Ledger(record.changes), sorted(record.maps)
        self._under = lru_cache(256)(self._reference)

    def judge(self, searches: int, seed: int) -> None:
        """Check all replies, and so many of the exact ones against a search too."""
        for listing in self._record.listings:
            self._judge_listing(listing)
        for change in self._record.changes:
            self.totals["changes"] += 1
            self.totals["changes_wiped"] += change.wipes > 0
            if change.confirmed_s is None:
                self._find("lost", "a disruption never took effect", change.sent_s, **vars(change))
        requests = self._record.asked.values()
        routed = (each.body for each in requests if each.replies and b'"ok"' in each.replies[0])
        exact = [body["id"] for body in routed if _is_exact(body)]
        sample = set(random.Random(seed).sample(exact, min(searches, len(exact))))
        for asked in requests:
            self.totals["requests"] += asked.is_accepted
            self.totals["over_http"] += asked.is_accepted and asked.is_http
            if asked.excuse and not asked.replies:
                self.totals[asked.excuse] += 1
            elif asked.is_accepted and not asked.replies:
                self._find("lost", "a request got no reply", asked.sent_s, request=asked.body)
            for reply in asked.replies:
                self._judge_reply(asked, json.loads(reply), asked.body["id"] in sample)

    def _judge_listing(self, listing: Listing) -> None:
        version, held = listing.version, listing.serials
        self.totals["traffic_versions"] += 1
        if self._ledger.narrow(version, held.__eq__):
            return
        nearest = min(self._ledger.left(version), key=lambda state: len(state ^ held))
        verdict: Verdict = "wrong"
        if held in self._ledger.possible(version):
            rule = TWO_STATES
        elif nearest - held:
            verdict, rule = "lost", "a disruption is forgotten"
        else:
            rule = "a disruption is in force that should not be"
        missing, extra = self._described(nearest - held), self._described(held - nearest)
        self._find(verdict, rule, listing.at_s, traffic=version, missing=missing, extra=extra)

    def _judge_reply(self, asked: Asked, reply: Json, must_search: bool) -> None:
        request, at_s = asked.body, asked.answered_s or asked.sent_s
        wrong = partial(self._find, "wrong", at_s=at_s, request=request, reply=reply)
        if reply["status"] == "error":
            # A worker may refuse what it would answer too late, but not before half the time.
            is_due = at_s >= asked.sent_s + request.get("timeout_s", math.inf) / 2 - TOLERANCE_S
            if reply["error"]["code"] == "deadline_exceeded" and is_due:
                self.totals["past_deadline"] += 1
            else:
                wrong("a good request got an error")
            return
        version = reply["version"]["traffic"]
        self.totals["replies"] += 1
        self.totals["updates"] += reply.get("update", False)
        if version < asked.floor:
            wrong("a reply is older than a receipt that came before its request", floor=asked.floor)
        checks = self._checks(request, reply, must_search)
        names = self._maps_at(reply["version"]["summaries"])

        def fits(check: Check, state: State) -> bool:
            return any(check(self._under(name, state)) for name in names)

        for rule, check in checks.items():
            if not self._ledger.narrow(version, partial(fits, check)):
                is_torn = any(fits(check, each) for each in self._ledger.possible(version))
                in_force = self._described(self._ledger.left(version)[0])
                wrong(TWO_STATES if is_torn else rule, maps=names, in_force=in_force)
                return
        if "nodes" in reply:
            self._count_encounter(request, reply, names[0], self._ledger.left(version)[0])

    def _checks(self, request: Json, reply: Json, must_search: bool) -> dict[str, Check]:
        checks: dict[str, Check] = {}
        depart_s = _depart_s(request)
        if request.get("type") == "matrix":
            cells = [
                (origin["node"], destination["node"], math.inf if cell_s is None else cell_s)
                for origin, row in zip(request["origins"], reply["durations_s"][0], strict=True)
                for destination, cell_s in zip(request["destinations"], row, strict=True)
            ]
        else:
            cells = [(*_ends(request), reply.get("duration_s", math.inf))]
        if reply["status"] == "no_route":
            must_search = True
        elif "origin" in request:
            routes = [reply, *reply.get("alternatives", [])]
            checks["driving the nodes does not take the duration"] = lambda reference: all(
                _is_driven(reference, route, _ends(request), depart_s) for route in routes
            )
        if must_search:
            self.totals["searched"] += 1
            checks["an exact reply is not the best"] = lambda reference: all(
                _agrees(partial(reference.duration_s, *ends), depart_s, duration_s)
                for *ends, duration_s in cells
            )
        return checks

    def _count_encounter(self, request: Json, reply: Json, name: str, state: State) -> None:
        """Show that the replies had something to get wrong."""
        live, typical, depart_s = self._under(name, state), self._maps[name], _depart_s(request)

        def is_hindered(nodes: Sequence[int]) -> bool:
            is_touched = not live.events.keys().isdisjoint(pairwise(nodes))
            return is_touched and live.drive_s(nodes, depart_s) > typical.drive_s(nodes, depart_s)

        self.totals["driven"] += 1
        if is_hindered(reply["nodes"]):
            self.totals["met"] += 1
        elif is_hindered(self._usual.get(_ends(request), ())):
            self.totals["avoided"] += 1

    def _maps_at(self, version: int) -> list[str]:
        """A version of the store that was never seen has the map of the one before or after."""
        at = bisect_left(self._versions, version)
        near = (
            [version] if version in self._record.maps else self._versions[max(at - 1, 0) : at + 1]
        )
        return sorted({self._record.maps[each] for each in near})

    def _reference(self, name: str, state: State) -> Reference:
        return self._maps[name].under(self._ledger.troubles(state))

    def _described(self, state: State) -> list[Any]:
        changes = self._ledger.changes
        return [vars(changes[each]) if each in changes else each for each in sorted(state)]

    def _find(self, verdict: Verdict, rule: str, at_s: float, **evidence: Any) -> None:
        self.findings.append(Finding(verdict, rule, at_s, evidence))


def _is_exact(request: Json) -> bool:
    return request.get("mode") == "exact" or request.get("type") == "matrix"


def _ends(request: Json) -> tuple[int, int]:
    return request["origin"]["node"], request["destination"]["node"]


def _depart_s(request: Json) -> float:
    return datetime.fromisoformat(request["depart_at"]).timestamp()


def _is_driven(reference: Reference, route: Json, ends: tuple[int, int], depart_s: float) -> bool:
    nodes = route["nodes"]
    try:
        is_timed = _agrees(partial(reference.drive_s, nodes), depart_s, route["duration_s"])
    except ValueError:  # no such road
        return False
    return is_timed and (nodes[0], nodes[-1]) == ends


def _agrees(takes_s: Callable[[float], float], depart_s: float, told_s: float) -> bool:
    if math.isclose(takes_s(depart_s), told_s, rel_tol=0, abs_tol=TOLERANCE_S):
        return True
    sooner_s, later_s = takes_s(depart_s - TOLERANCE_S), takes_s(depart_s + TOLERANCE_S)
    return sooner_s - 2 * TOLERANCE_S <= told_s <= later_s + 2 * TOLERANCE_S
