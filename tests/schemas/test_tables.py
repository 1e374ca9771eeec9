import pytest
from pydantic import ValidationError

from cflat_schemas import IsochroneRequest, MatrixRequest

STOP, TIME = {"node": 1}, "2027-01-04T08:00Z"


def test_a_request_always_carries_its_type():
    request = IsochroneRequest(origin=STOP, durations_s=[60])
    assert request.model_dump(exclude_unset=True)["type"] == "isochrone"


@pytest.mark.parametrize(
    ("fields", "fault"),
    [
        ({"origins": [STOP] * 1001}, "1,002,001 cells, and the limit is 1,000,000"),
        ({"origins": [STOP] * 20, "departures": [TIME] * 501}, "10,020, and the limit is 10,000"),
        ({"origins": [STOP], "departures": [TIME], "depart_at": TIME}, "not both"),
        ({"origins": []}, "at least 1"),
    ],
)
def test_a_matrix_that_is_refused(fields, fault):
    with pytest.raises(ValidationError, match=fault):
        MatrixRequest(**fields)
