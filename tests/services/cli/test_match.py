ROWS = """trip_id,time,lat,lon
a,1799049600,-33.9,-70.6
far,1799049600,48.1,11.5
a,1799049640,-33.9,-70.61
a,1799049620,-33.9,-70.605
far,1799049610,48.1,11.501
a,1799049690,-33.91,-70.61
a,soon,-33.91,-70.61
"""


def test_each_trace_gets_a_line_and_bad_rows_are_counted(run, street):
    (street / "fixes.csv").write_text(ROWS)
    result = run("match", "fixes.csv", "--json", "--geometry")
    found, lost = result.json()
    assert (result.status, found["id"], found["status"], found["nodes"]) == (
        0,
        "a",
        "ok",
        [1, 2, 3],
    )
    assert found["parts"][0]["geometry"]["coordinates"][0] == [-70.6, -33.9]
    assert (lost["id"], lost["status"], lost["error"]["code"]) == ("far", "no_match", "off_map")
    assert "left out, of 7 rows" in result.err
    assert "matched 1 of 2 traces" in result.err
    assert run("match", "fixes.csv").out.startswith("a: 2.0 km, confidence 0.")


def test_a_file_that_matches_nothing_says_why(run, street):
    (street / "fixes.csv").write_text(ROWS.replace("lat,lon", "lon,lat"))
    result = run("match", "fixes.csv")
    assert result.status == 1
    assert "seem swapped" in result.out.splitlines()[0]


def test_times_in_another_form_get_a_remedy_that_works(run, street):
    rows = [f"a,04 Jan 2027 08:00:{s}.25 +0100,-33.9,{-70.6 - s / 4000}" for s in (10, 30, 40)]
    (street / "fixes.csv").write_text("\n".join(["trip_id,time,lat,lon", *rows]))
    refused = run("match", "fixes.csv")
    assert (refused.status, "--time-format" in refused.err) == (2, True)
    found = run("match", "fixes.csv", "--time-format", "%d %b %Y %H:%M:%S.%f %z")
    assert found.out.startswith("a: 0.7 km")
