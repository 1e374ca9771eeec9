import pytest

from tests.support.named_stretches import NamedStretches
from tests.support.references import References
from tests.support.traces import Traces


@pytest.fixture(scope="module", params=["monaco", "milan"])
def traces(request, shared_data):
    return Traces(shared_data / "osm" / f"{request.param}.osm.pbf")


@pytest.mark.parametrize(
    ("noise_m", "spacing_m", "least_right", "most_wrong"),
    [(0, 0, 194, 0), (3, 30, 160, 2), (10, 50, 115, 5), (3, float("inf"), 70, 7)],
)
def test_a_line_along_a_real_path_gives_it_back_or_is_refused(
    traces, noise_m, spacing_m, least_right, most_wrong
):
    outcomes = traces.tally(200, noise_m, spacing_m, seed=3)
    assert outcomes["exact"] + outcomes["ends"] >= least_right
    assert outcomes["wrong"] <= most_wrong


def test_an_openlr_reference_of_a_real_path_gives_it_back_or_is_refused(traces):
    references = References(traces)
    for noise_m, least_right, most_wrong in (0, 55, 1), (5, 48, 2):
        outcomes = references.placed(60, noise_m, seed=3)
        assert outcomes["exact"] + outcomes["ends"] >= least_right
        assert outcomes["wrong"] <= most_wrong


def test_a_real_street_is_taken_between_two_that_cross_it(traces):
    outcomes = NamedStretches(traces).tally(40, seed=3)
    assert outcomes["exact"] + outcomes["beside"] >= 37
    assert outcomes["wrong"] <= 1
