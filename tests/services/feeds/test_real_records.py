"""The records that road authorities published, and what they come to."""

from xml.dom import minidom

from tests.support.feeds import outcome, read

PUBLISHED = "2026-07-24T21:00:00Z"


def test_every_datex_record_is_read_or_refused_with_its_cause(shared_data, run):
    folder = shared_data / "feeds" / "datex"
    accounts = run("bench-feeds", folder, "--json").json()[0]["files"]
    assert [each["file"] for each in accounts] == sorted(each.name for each in folder.iterdir())
    for each in accounts:
        tree = minidom.parse(str(folder / each["file"]))
        records = len(tree.getElementsByTagNameNS("*", "situationRecord"))
        assert 0 < records == each["records"] == each["accounted_for"]
        assert not any(cause.startswith("malformed") for cause in each["refused"])


def test_only_the_real_closures_close(shared_data):
    """Not a limit on height or width, a slip road at a point, or a carriageway with a contraflow"""
    readings = (
        read(each.read_bytes(), PUBLISHED) for each in (shared_data / "feeds" / "datex").iterdir()
    )
    reports = [report for reading in readings for report in reading.reports]
    assert {each.id: each.both_directions for each in reports if each.effect.type == "closed"} == {
        "18600271": True,
        "16676270": True,
        "RWS01_M1168188_JUNCTION_CLOSURE_2_D2_WWA": False,
    }


def test_drivebc(shared_data):
    content = (shared_data / "feeds" / "open511-drivebc.json").read_bytes()
    reading = read(content, "2023-07-01T00:00:00Z", "America/Vancouver")
    factors = ", ".join(f"slowdown {factor} both" for factor in (1.2, 2.0, 1.5, 2.0))
    assert outcome(reading) == f"closed both, {factors}"
    assert reading.reports[2].repeats == "Mo-Su 09:00-15:00"
