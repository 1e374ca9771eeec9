import gzip
import lzma
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest

from cflat.errors import InputError
from cflat.importers import text
from cflat.traces import reading
from cflat.traces.reading import TraceReader

BERLIN = ZoneInfo("Europe/Berlin")
AT_S = datetime(2026, 3, 14, 13, 5, 9, tzinfo=UTC).timestamp()
HEADER = "trip_id,time,lat,lon\n"
ONE_FIX = {"a": [(AT_S, 52.5, 13.4)]}


@pytest.fixture
def read(tmp_path):
    def read(*contents, **settings):
        paths = [tmp_path / f"fixes{number}" for number in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        traces = {}
        with TraceReader(paths, BERLIN, **settings) as read.reader:
            for batch in read.reader:
                fixes = list(zip(batch.time_s, batch.lat, batch.lon, strict=True))
                for place, name in enumerate(batch.ids):
                    own = fixes[batch.first_fix[place] : batch.first_fix[place + 1]]
                    traces.setdefault(name, []).extend(own)
        return traces

    return read


def parquet(**columns):
    sink = pa.BufferOutputStream()
    pyarrow.parquet.write_table(pa.table(columns), sink)
    return sink.getvalue().to_pybytes()


@pytest.mark.parametrize(
    "time",
    [
        *(f"{AT_S * unit:.0f}" for unit in (1, 1e3, 1e6)),
        f'"{AT_S:,.0f}"',
        "2026-03-14T13:05:09Z",
        "2026-03-14 13:05:09.000 UTC",
        "2026-03-14T08:35:09-04:30",
        "2026-03-14 15:05:09+02",
        "2026-03-14 14:05:09",
        "14.03.2026 14:05:09",
        "14/03/2026 14:05:09",
        "3/14/2026 2:05:09 PM",
    ],
)
def test_a_time_is_read_however_it_is_written(read, time):
    assert read(f"{HEADER}a,{time},52.5,13.4") == ONE_FIX


@pytest.mark.parametrize(
    ("title", "time", "time_format"),
    [
        ("time", "20260314T130509Z", "%Y%m%dT%H%M%SZ"),
        ("time", "14 Mar 2026 13:05:09 GMT", "%d %b %Y %H:%M:%S GMT"),
        ("time", "14 Mar 2026 14:05:09", "%d %b %Y %H:%M:%S"),
        ("Time (UTC)", "2026-03-14 13:05:09", None),
        ("GpsUtcTime", "2026-03-14 13:05:09", None),
        ("Time (UTC+1)", "2026-03-14 14:05:09", None),
    ],
)
def test_a_time_is_in_utc_where_it_or_its_title_says_so(read, title, time, time_format):
    content = f"trip_id,{title},lat,lon\na,{time},52.5,13.4"
    assert read(content, columns={"time": title}, time_format=time_format) == ONE_FIX


@pytest.mark.parametrize("place", [0, 2, 4])
@pytest.mark.parametrize("note", ["plain", '"quoted"', '"two\nlines, or so"', '"cut off'])
def test_an_open_quote_costs_no_other_row(read, place, note):
    rows = [["a", f"{AT_S + step}", "52.5", "13.4"] for step in range(9)]
    notes = ["note", *('"cut off' if step in (1, 6) else note for step in range(9))]
    if "\n" in note:
        notes[3] = notes[8] = "plain"
    lines = [
        ",".join([*row[:place], own, *row[place:]])
        for row, own in zip([HEADER.strip().split(","), *rows], notes, strict=True)
    ]
    read("\n".join([*lines, ""]))
    assert read.reader.rows == 9
    assert read.reader.fixes == 9 - (place < 4) * notes.count('"cut off')


def test_a_date_that_reads_either_way_needs_its_format(read):
    content = f"{HEADER}a,03/04/2026 02:00,52.5,13.4"
    with pytest.raises(InputError, match=r"03/04/2026.*--time-format"):
        read(content)
    ((time_s, _, _),) = read(content, time_format="%d/%m/%Y %H:%M")["a"]
    assert time_s == datetime(2026, 4, 3, tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    "content",
    [
        f"Fleet\r\n\r\nLongitude;Latitude;Timestamp;Device ID;\r\n13,4;52,5;{AT_S};a;\r\n;;;\r\n",
        "date\ttime\tlat\tlng\tvehicle\tnote\n2026-03-14\t14:05:09\t 52.5\t13.4\t a \n",
        f'trip_id,note,time,lat,lon\na,"two\nlines",{AT_S},52.5,13.4\n'.encode("utf-16"),
        "trip,date,time_utc,lat,lon\na,2026-03-14 00:00:00,13:05:09,52.5,13.4",
        gzip.compress(f"{HEADER}a,{AT_S},52.5,13.4".encode()),
        lzma.compress(f"{HEADER}a,{AT_S},52.5,13.4".encode()),
        parquet(trip_id=["a"], time=[int(AT_S * 1000)], lat=[52.5], lon=[13.4]),
        parquet(trip_id=["a"], time=[datetime.fromtimestamp(AT_S, UTC)], lat=[52.5], lon=[13.4]),
        parquet(
            trip=["a"], at=[datetime.fromisoformat("2026-03-14 14:05:09")], lat=[52.5], lon=[13.4]
        ),
        """<?xml version="1.0"?><gpx xmlns="http://www.topografix.com/GPX/1/1">
        <wpt lat="1" lon="2"><name>depot</name></wpt><trk><name>a</name><trkseg>
        <trkpt lat="52.5" lon="13.4"><name>b</name><time>2026-03-14T13:05:09</time></trkpt>
        <trkpt lat="52.6" lon="13.4"/></trkseg></trk></gpx>""",
    ],
    ids=range(10),
)
def test_each_kind_of_file_gives_the_same_fix(read, content):
    assert read(content) == ONE_FIX


def test_columns_can_be_named(read):
    content = f"Unit,time,GPS Time,y,x\na,0,{AT_S},52.5,13.4"
    names = {"vehicle_id": "Unit", "time": "GPS Time", "lat": "y", "lon": "x"}
    assert read(content, columns=names) == ONE_FIX
    with pytest.raises(InputError, match="--columns"):
        read(content)


def test_a_bad_row_is_counted_with_its_cause_and_the_rest_go_on(read):
    rows = {
        f"a,{AT_S},52.5,13.4": "a repeated fix",
        f"a,{AT_S + 1},0,0": "a position of 0,0",
        f"a,{AT_S + 2},north,13.4": "a position that cannot be read",
        f"a,{AT_S + 3},152.5,13.4": "a position beyond 90 or 180 degrees",
        f"a,{AT_S + 4},52,5,13,4": "too many or too few cells",
        f",{AT_S + 5},52.5,13.4": "no id",
        "a,2026-02-30 10:00:00,52.5,13.4": "a time that cannot be read",
        "a,2026-03-29 02:30:00,52.5,13.4": "a local time that the clocks skip or repeat",
    }
    assert read(HEADER + "\n".join([*rows, f"a,{AT_S},52.5,13.4"])) == ONE_FIX
    assert read.reader.left_out == dict.fromkeys(rows.values(), 1)
    assert read.reader.rows == len(rows) + 1


def test_a_file_that_breaks_off_is_left_out_whole(read, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 1000)
    rows = "".join(f"b,{AT_S + step},52.5,13.4\n" for step in range(9000))
    cut = gzip.compress((HEADER + rows).encode())[:-100]
    assert read(cut, f"{HEADER}a,{AT_S},52.5,13.4") == ONE_FIX
    assert "cut off" in str(*read.reader.faults)
    with pytest.raises(InputError, match="cut off"):
        read(cut)


def test_shuffled_rows_come_out_as_whole_traces_in_bounded_batches(read, monkeypatch):
    for module, name in ((reading, "BATCH_FIXES"), (reading, "PASS_FIXES"), (text, "BLOCK_BYTES")):
        monkeypatch.setattr(module, name, 100)
    sizes = {"long": 900} | {f"v{number}": 1 + 7 * number for number in range(12)}
    traces = {
        name: [(AT_S + 3000 * step, 50 + size / 1000, step / 8) for step in range(size)]
        for name, size in sizes.items()
    }
    rows = [f"{name},{t},{lat},{lon}\n" for name, own in traces.items() for t, lat, lon in own]
    np.random.default_rng(0).shuffle(rows)
    assert read(HEADER + "".join(rows[:500]), HEADER + "".join(rows[500:])) == traces
    assert np.diff(read.reader._first_fix).max() <= 200


def test_trips_with_one_number_are_told_apart_by_their_vehicles(read):
    rows = "".join(f"{ids},{AT_S},52.5,13.4\n" for ids in ("x,1", "y,1", "y,2", "z,", "z,NULL"))
    assert [*read("vehicle_id," + HEADER + rows)] == ["x/1", "y/1", "2", "z"]


def test_a_known_day_is_left_out_whatever_its_order_and_format(read):
    read(f"{HEADER}a,{AT_S},52.5,13.4\na,{AT_S + 1},52.6,13.4")
    times = [AT_S + 1, AT_S - 86_400, AT_S]
    longer = parquet(trip_id=["a"] * 3, time=times, lat=[52.6, 52.7, 52.5], lon=[13.4] * 3)
    assert read(longer, known=read.reader.digests) == {"a": [(AT_S - 86_400, 52.7, 13.4)]}
    assert read.reader.left_out == {"learned before": 2}
