import numpy as np
import pytest

from cflat import StoreError
from cflat.graph.turn_graph import NO_SLOT
from cflat.oracle.summaries.encode import Changes, encode
from cflat.oracle.summaries.layout import DAY_TICKS, TICK_S, predecessors, view_summaries


def encoded(root, ticks, samples):
    """Pack rows of slots that were sampled at the ticks."""
    junction, interval = np.nonzero(np.diff(samples))
    columns = junction, ticks[interval] + ticks[interval + 1], samples[junction, interval + 1]
    return encode(root, samples[:, 0].astype(np.uint8), Changes(*np.array(columns, np.int32)))


def halved(random, start, width):
    """Return where the intervals open that random halving leaves of one."""
    if width == 1 or random.random() < 0.6:
        return [start]
    return halved(random, start, width // 2) + halved(random, start + width // 2, width // 2)


@pytest.mark.parametrize("days", [1, 7])
@pytest.mark.parametrize("slots", [[0, 1], [0, 1, 2, 3], [4, 5, 14, 15, 16, 216, 253, NO_SLOT]])
def test_a_look_up_returns_the_two_samples_around_its_time(slots, days):
    random, end = np.random.default_rng(len(slots)), days * DAY_TICKS
    ticks = np.array([t for start in range(0, end, 32) for t in halved(random, start, 32)] + [end])
    tables = {}
    for root in (7, 2):
        changes = random.choice([0, 0, 1, 3, 6, 30], (150, 1))
        stretch = np.cumsum(random.random((150, len(ticks))) < changes / len(ticks), axis=1)
        tables[root] = np.take_along_axis(random.choice(slots, (150, 99)), stretch, axis=1)
    buffer = b"".join(encoded(root, ticks, samples) for root, samples in tables.items())
    summaries = view_summaries(np.frombuffer(buffer, np.uint8), [2, 7], 150)
    for landmark, samples in enumerate([tables[2], tables[7]]):
        changing = np.argwhere(np.diff(samples))
        others = random.integers(0, [150, len(ticks) - 1], (1000, 2))
        for junction, interval in np.concatenate([changing, others]).tolist():
            for phase_s in ticks[interval : interval + 2] * TICK_S - [0, 0.001]:
                found = predecessors(summaries, landmark, junction, phase_s)
                assert found == tuple(samples[junction, interval : interval + 2])


def test_a_steady_junction_takes_half_a_byte_and_a_rush_hour_three_more():
    ticks, steady = np.arange(4) * 8, np.zeros((6400, 4), int)
    assert len(encoded(0, ticks, steady)) == 64 + 6400 // 2
    assert len(encoded(0, ticks, steady + NO_SLOT)) == 64 + 6400 // 2
    assert len(encoded(0, ticks, steady + np.array([0, 1, 1, 0]))) == 64 + 6400 // 2 + 6400 * 3


@pytest.mark.parametrize(("kept", "landmarks"), [(64, [0]), (None, [0, 1])])
def test_summaries_with_a_part_missing_are_refused(kept, landmarks):
    buffer = np.frombuffer(encoded(0, np.arange(2), np.zeros((70, 2), int))[:kept], np.uint8)
    with pytest.raises(StoreError, match="build the store again"):
        view_summaries(buffer, landmarks, 70)
