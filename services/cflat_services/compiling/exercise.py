"""Do all that the commands and the services do, on tiny networks, so that each kernel is called.

numba compiles a kernel for the types that it is called with, which only a call tells.
"""

from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter

import cflat
from cflat.building.build import build
from cflat.building.importing import import_roads
from cflat.building.plan import plan_build
from cflat.errors import InputError
from cflat.importers.city import generate_city
from cflat.importers.city.generate import MIN_NODES
from cflat.incidents.ledger import with_reports
from cflat.incidents.matching import report
from cflat.metric.disruption import Matched
from cflat.metric.in_force import warm_up
from cflat.metric.speeds import SpeedBatch
from cflat.oracle.affected import BackwardSearch
from cflat.oracle.summaries.layout import BLOCK_WORDS, HEADER_BYTES
from cflat.runtime.arrays import view_arrays
from cflat.store.checks.patches import checked_patch
from cflat.store.migrations import summaries as older
from cflat.store.snapshot import Snapshot, load
from cflat.store.store import Store
from cflat.tables.deadlines import Deadlines
from cflat.tours.estimates import Estimates
from cflat.traces.probes.passes import Sections
from cflat.trips.drive import drives
from cflat.trips.engine import EXACT, Engine
from cflat.trips.options import Avoid
from cflat.trips.timetable import hindering_arcs
from cflat_schemas import Disruption, LiveSpeeds
from cflat_services.compiling.samples import NODES, SIDE, networks, position
from cflat_services.consumer import parsing
from cflat_services.gateway.map.congestion import times
from cflat_services.jobs.patching import Patcher, Task, pack_patches

MOMENT = datetime(2100, 1, 4, 8, tzinfo=UTC)  # so that no disruption is over
HOUR = timedelta(hours=1)
START, END = NODES[1], NODES[-2]

Reports = list[Disruption | LiveSpeeds]


def exercise(folder: Path) -> None:
    import_roads(Store(folder / "city"), generate_city(nodes=MIN_NODES).roads, "sample")
    for number, roads in enumerate(networks(folder)):
        store = Store(location := folder / str(number))
        import_roads(store, roads, "sample")
        _ask(cflat.open(location))
        build(store, plan_build(store, "BC2+PC2+SR2+IR2"))
        snapshot, router = load(store, patches=True), cflat.open(location)
        reports = _reports(snapshot)
        _ask(router)
        _ask(router.under(reports))
        _follow_traffic(snapshot, reports)
    parsing.warm_up()
    _convert_older_summary()
    _estimate_a_tour()


def _ask(router: cflat.Router) -> None:
    route, block = partial(router.route, START, END), [position(at) for at in (18, 19, 27)]
    for ask in (
        partial(route, MOMENT),
        partial(route, MOMENT, exact=True),
        partial(route, MOMENT, include=["geometry", "steps", "annotations"], via=[SIDE]),
        partial(route, MOMENT, alternatives=2),
        partial(route, MOMENT, avoid=Avoid(tolls=True)),
        partial(route, MOMENT, avoid=Avoid(areas=[block])),
        partial(route, arrive_by=MOMENT + HOUR / 2),
        partial(router.route, position(START), position(END), MOMENT, alternatives=1),
        partial(router.route_many, [START], [END], [MOMENT.timestamp()]),
        partial(router.matrix, [START, END], None, MOMENT),
        partial(router.matrix, [START], NODES, MOMENT),
        partial(router.departures, START, END, MOMENT, MOMENT + HOUR),
        partial(router.isochrones, START, [120], MOMENT),
        partial(router.match, list(map(position, NODES[:SIDE])), include=["steps"]),
    ):
        with suppress(InputError):  # the network has no coordinates, or no tolls
            ask()


def _reports(snapshot: Snapshot) -> Reports:
    def places() -> Iterator[dict[str, Any]]:
        yield {"nodes": [START, START + SIDE]}
        if (ways := snapshot.network.ways) and ways.is_openstreetmap:
            yield {"osm_way": 3}
        if snapshot.network.has_coordinates:
            points = [dict(zip(("lat", "lon"), position(at), strict=True)) for at in (42, 43, 51)]
            yield from (
                {"line": points},
                {"polygon": points},
                {"point": points[0], "heading_deg": 90},
            )

    slowdown = {"type": "slowdown", "factor": 9}
    disruptions = [
        {"id": str(number), "where": where, "effect": slowdown if number else {"type": "closed"}}
        | {"starts_at": MOMENT, "ends_at": MOMENT + HOUR}
        for number, where in enumerate(places())
    ]
    speeds = {"speeds": [(2, 3, 5), (2, END, 5)]}  # one matches no arc
    return TypeAdapter(Reports).validate_python([*disruptions, speeds])


def _follow_traffic(snapshot: Snapshot, reports: Reports) -> None:
    """As the consumer, a builder, the watcher, the tracker and the map do."""
    network, landmarks, now_s = snapshot.network, snapshot.manifest.landmarks, MOMENT.timestamp()
    warm_up(network)
    report.warm_up(network)
    in_force = with_reports({}, reports, network, now_s).values()
    matched = [each for each in in_force if isinstance(each, Matched)]
    search = BackwardSearch(network, snapshot.summaries, snapshot.hierarchies, landmarks)
    for each in matched:
        search.affected_landmarks(each, (now_s - 3600, now_s + 3600))

    patcher = Patcher(snapshot)
    patcher.prepare((each, 0) for each in matched)
    patches = patcher.patch(dict.fromkeys(range(len(landmarks)), Task((now_s, now_s + 600))))
    checked_patch(view_arrays(np.frombuffer(pack_patches(patches), np.uint8)), 0, network.turns)

    typical = Engine(snapshot)
    live = Engine(snapshot, in_force, typical)
    questions = typical.questions(network.require(START), network.require(END), np.array([now_s]))
    questions["keep_path"] = True
    Deadlines(live, questions, questions["destination"].copy()).plan(
        [(live, questions, np.arange(1))]
    )
    hindering_arcs(live, drives(typical, questions)[0].timetable(0))
    if speeds_s := [each.starts_s for each in in_force if isinstance(each, SpeedBatch)]:
        measured = live.questions(
            network.require([START] * 2), network.require([END] * 2), np.array(speeds_s[:1] * 2)
        )
        measured["landmarks"][0] = EXACT
        live.answer(measured)
    times(network, live.traffic.overlay, np.arange(2), now_s)
    if network.has_coordinates:
        Sections(network).typical_s(np.arange(2), now_s)


def _estimate_a_tour() -> None:
    """To ask for one would need PyVRP."""
    estimates = Estimates.blank(1, is_arrival=False)
    for row in range(2):
        estimates.add(row, 0.0, np.zeros(2))
    estimates.matrix(estimates.timetable(np.arange(1)))


def _convert_older_summary() -> None:
    """Its size and then zeros are a summary of 64 junctions in which none has a change."""
    size = HEADER_BYTES + 8 * BLOCK_WORDS
    list(older.convert([size.to_bytes(size, "little")], [0], 64))
