import json

import pytest

from cflat.errors import InputError
from cflat_bench.commands.realism import bench_realism
from cflat_bench.realism.routes import turns_round
from tests.support.osm import AT_36_KMH, OsmMap

NIGHT_S = 1_799_110_800  # a Tuesday, 02:00 in Berlin
ROAD = OsmMap(
    """
    A---B---C
        |
        D
    """,
    {"ABC": AT_36_KMH, "BD": ""},
    spacing_m=150,
)


def run(tmp_path, capsys, *trips):
    rows = [
        "{},{},{},{}".format(trip, NIGHT_S + time_s, *ROAD.point(*cell))
        for trip, fixes in enumerate(trips)
        for time_s, cell in fixes.items()
    ]
    traces = tmp_path / "traces.csv"
    traces.write_text("\n".join(["trip_id,time,lat,lon", *reversed(rows)]))
    bench_realism(ROAD.write(tmp_path / "road.osm"), traces, trips=100, as_json=True)
    return json.loads(capsys.readouterr().out)


def test_real_trips_are_judged_by_their_own_time_and_path(tmp_path, capsys):
    along = {0: (1, 0.01), 60: (4, 0.01), 180: (7, 0.01)}
    astray = {0: (1, 0.01), 60: (4, 1), 120: (7, 0.01)}
    too_brief = {0: (1, 0.01), 60: (5, 0.01)}
    jumping = {0: (1, 0.01), 10: (7, 0.01), 200: (7, 0.01)}
    figures = run(tmp_path, capsys, along, astray, too_brief, jumping)
    expected = {"mean_error_s": 60, "mean_error": 0.375, "median_ratio": 0.625, "followed": 0.75}
    assert figures["traces"].pop("within_range") is None
    assert figures["traces"] == pytest.approx({"trips": 2, "routed": 2} | expected, rel=0.01)
    assert figures["random"]["u_turns"] == {"03:00": 0, "08:00": 0}


def test_traces_of_another_place_are_refused(tmp_path, capsys):
    with pytest.raises(InputError, match="leaves the map"):
        run(tmp_path, capsys, {0: (20, 0), 200: (24, 0)})


def test_a_u_turn_is_told_from_a_way_round_the_block():
    assert turns_round([1, 2, 3, 2, 4])
    assert not turns_round([1, 2, 3, 4, 2, 5])
