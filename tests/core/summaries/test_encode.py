import numpy as np
import pytest

from cflat.network.graph import NO_SLOT
from cflat.summaries.encode import Changes, encode
from cflat.summaries.layout import TICK_S, predecessors, view_summaries

WIDTH = 8


def encoded(samples):
    """Pack rows of slots that were sampled every WIDTH ticks."""
    junction, interval = np.nonzero(np.diff(samples))
    columns = junction, (2 * interval + 1) * WIDTH, samples[junction, interval + 1]
    return encode(samples[:, 0].astype(np.uint8), Changes(*np.array(columns, np.int32)))


@pytest.mark.parametrize("slots", [[0, 1], [0, 1, 2, 3], [5, 6, 7, 14, 15, 16, 253, NO_SLOT]])
def test_a_look_up_returns_the_two_samples_around_its_time(slots):
    random = np.random.default_rng(len(slots))
    tables = []
    for _ in range(3):
        stretch = np.cumsum(random.random((200, 13)) < 0.1, axis=1)
        tables.append(np.take_along_axis(random.choice(slots, (200, 14)), stretch, axis=1))
    buffer = np.frombuffer(b"".join(map(encoded, tables)), np.uint8)
    summaries = view_summaries(buffer, [0, 1, 2], 200)
    for landmark, samples in enumerate(tables):
        for junction, interval in np.ndindex(200, 12):
            for share in (0, 0.999):
                phase_s = float((interval + share) * WIDTH * TICK_S)
                found = predecessors(summaries, landmark, junction, phase_s)
                assert found == tuple(samples[junction, interval : interval + 2])


def test_a_steady_junction_takes_half_a_byte_and_a_shared_sequence_is_stored_once():
    steady = np.zeros((6400, 13), int)
    alike = steady + np.arange(13) % 2
    assert len(encoded(steady)) == 64 + 6400 // 2
    assert len(encoded(alike)) == len(encoded(steady)) + 6400 * 4 + 64
