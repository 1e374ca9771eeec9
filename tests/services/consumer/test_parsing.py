import json

import numpy as np
import pytest

from cflat_schemas import LiveSpeeds
from cflat_services.consumer.parsing import read_report
from cflat_services.transport.messages import parse_report

ROWS = [[1, 20, 0], [123_456_789_012_345_678, 0, 45.300000000000004], [7, 8, 400.0]]


def plain(report):
    if not isinstance(report, LiveSpeeds):
        return report
    rows = [(int(tail), int(head), np.float32(kmh)) for tail, head, kmh in report.speeds]
    return dict(report) | {"speeds": rows}


@pytest.mark.parametrize("indent", [None, "\t"])
def test_plain_rows_become_an_array(indent):
    body = json.dumps({"id": "speeds", "speeds": ROWS, "hold_s": 5}, indent=indent).encode()
    assert isinstance(read_report(body).speeds, np.ndarray)
    assert plain(read_report(body)) == plain(parse_report(body))


@pytest.mark.parametrize(
    "body",
    [
        b'{"speeds": [[1, 2, 3]], "speeds": [[4, 5, 6]]}',
        b'{"speeds": [[1, 2, 3]], "speeds": [[-1, -1, 0]]}',
        b'{"speeds": [[1, 2, 3]], "id": "a", "cleared": true}',
        b'{"id": "\\"speeds\\": [[1, 2, 3]]", "speeds": [[4, 5, 6]]}',
        b'{"speeds": [[18446744073709551615, -2, 1e1], ["3", 4.0, 400.01]]}',
        b'{"speeds": []}',
        b'{"speeds":',
    ],
)
def test_any_other_message_is_read_by_its_model(body):
    assert plain(read_report(body)) == plain(parse_report(body))


def test_a_changed_message_is_read_as_its_model_reads_it():
    random, sound = np.random.default_rng(0), json.dumps({"speeds": ROWS}).encode()
    for _ in range(3000):
        at, cut = random.integers(len(sound)), random.integers(3)
        added = bytes(random.choice(list(b'0019[],. -e"\0\f'), random.integers(3)).tolist())
        body = sound[:at] + added + sound[at + cut :]
        assert plain(read_report(body)) == plain(parse_report(body)), body
