"""Later states of the traffic reuse earlier ones' memory, and spoil none that is still read."""

import math

import numpy as np

from cflat.metric.disruption import Matched
from cflat.metric.in_force import Traffic
from cflat.metric.live import speeds_on
from cflat.metric.revisions import PAGE, Revision
from cflat.metric.speeds import SpeedBatch
from cflat.store.snapshot import load
from tests.support.reference import MONDAY_S


def test_a_revision_takes_the_memory_of_one_whose_last_view_has_gone():
    zeros = Revision.zeros(3 * PAGE, np.int32)
    first = zeros.revised(np.array([PAGE]))
    first.array[PAGE] = 7
    address, view = first.array.ctypes.data, first.array[PAGE:]
    del first
    second = zeros.revised(np.array([0]))
    assert (second.array.ctypes.data != address, view[0]) == (True, 7)
    del view
    third = zeros.revised(np.array([0]))
    assert (third.array.ctypes.data, third.array.any()) == (address, False)


def content(traffic, arcs):
    overlay, live = traffic.overlay, traffic.overlay.live
    runs = (live.speeds[speeds_on.py_func(live, arc)] for arc in arcs)
    speeds = [sorted(each["live_s"].tolist()) for each in runs]
    return (
        speeds,
        np.flatnonzero(live.records["slot"][live.edge_record]).tolist(),
        overlay.edge_gains.tolist(),
        overlay.best_share,
        overlay.is_disrupted.tolist(),
        np.flatnonzero(overlay.first_event).tolist(),
        sorted(overlay.events["arc"].tolist()),
    )


def test_every_state_of_a_branching_history_is_as_if_it_were_the_first(city_store):
    network, random = load(city_store).network, np.random.default_rng(0)
    arcs = random.choice(network.arc_count, 60, replace=False)
    segments = np.unique(network.segments(arcs), axis=0)

    def entry(number):
        some = segments[random.random(len(segments)) < random.choice([0.1, 0.9])]
        if number % 3 == 0:
            effect = [{"factor": math.inf}, {"factor": 1, "speed_kmh": 150}][number % 2]
            when = {"starts_s": MONDAY_S, "ends_s": math.inf}
            return Matched(source="", id="", segments=some.tolist(), **when, **effect)
        kmh = random.choice(np.float32([0, 5, 30, 150]), len(some))
        return SpeedBatch(str(number), "", 0, MONDAY_S, MONDAY_S + 60, MONDAY_S + 90, *some.T, kmh)

    held = [Traffic(network)]
    for number in range(40):
        earlier = held[random.integers(len(held))]
        kept = [each for each in earlier.disruptions if random.random() < 0.8]
        held = [*held[-2:], Traffic(network, [*kept, entry(number)], earlier=earlier)]
        for each in (held[0], held[-1]):
            assert content(each, arcs) == content(Traffic(network, each.disruptions), arcs)
