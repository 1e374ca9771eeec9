from datetime import date, datetime, time, timedelta

import pytest

from cflat.importers import read_network
from cflat.importers.header import Layout
from cflat.importers.table import read_batches, read_table
from cflat.importers.text import read_text
from tests.support.workbooks import ods, ods_of, ods_xml, xlsx, zipped

either = pytest.mark.parametrize("workbook", [xlsx, ods])


@either
def test_cells_are_spelt_as_the_readers_of_tables_take_them(write, workbook):
    cells = {
        "42": 42.0,
        "123456789012345": 123456789012345,
        "0.3": 0.1 + 0.2,
        "007": "007",
        "two lines": "two\nlines",
        "2027-01-04": date(2027, 1, 4),
        "2027-01-04 08:30:15": datetime.fromisoformat("2027-01-04 08:30:15"),
        "08:30:00": time(8, 30),
        "24:00:00": timedelta(hours=24),
    }
    assert read_text(write(workbook(A=[list(cells.values())]))) == ",".join(cells) + "\n"


@either
def test_a_line_is_the_sheets_own_row(write, workbook):
    rows = [[], [None, "Depots"], [], [None, "id", "a"], [None, 1, "x\ny", "note"], [], [None, "?"]]
    table = read_table(write(workbook(A=rows)), ["id"], lenient=True)
    assert table.ids(table.column("id")) == [1, 0]
    assert {table.line(row) for row in table.faults} == {7}


def test_a_number_is_never_mistaken_beside_decimal_commas(write):
    table = read_table(write(xlsx(A=[["a"], [1.234], ["0,5"]])), ["a"])
    assert table.numbers([0]).tolist() == [[1.234], [0.5]]


def test_an_error_or_a_rounded_id_is_a_fault(write):
    table = read_table(write(xlsx(A=[["id"], ["#N/A"], [2**60], [5]])), ["id"], lenient=True)
    assert table.ids(0) == [0, 0, 5]
    assert "'#N/A' in column 'id'" in table.faults[0]
    assert "may have rounded" in table.faults[1]


@either
def test_the_first_visible_sheet_that_suits_is_read_unless_one_is_named(
    write, workbook, refusal, caplog
):
    path = write(workbook(Empty=[], _old=[["old"]], Monday=[["mon"]], Tuesday=[["tue"], [2]]))
    assert read_text(path) == "mon\n"
    assert read_table(path, ["tue"]).texts(0) == ["2"]
    assert "read the sheet 'Tuesday', of 'Empty', 'Monday', 'Tuesday'" in caplog.text
    assert read_text(path, sheet="tuesday") == "tue\n2\n"
    assert "no sheet 'Friday'; it has 'Empty', " in refusal(read_text, path, None, "Friday")


def test_networks_and_large_tables_may_be_workbooks_too(write, arcs):
    path = write(xlsx(A=[["from", "to", time(0), time(8)], [0, 1, 5, 7.5]]))
    assert arcs(read_network(path)) == [(0, 1, [(0, 5), (8 * 3600, 7.5)])]
    (table,) = read_batches(path, Layout([("from", "to")]))
    assert table.ids(1) == [1]


def test_a_small_file_that_unpacks_hugely_is_refused(write, refusal, monkeypatch):
    repeated = ods_xml(A=[["x"]])
    for part, counted, count in (("row", "rows", 10**6), ("cell ", "columns", 90)):
        tag = f"<table:table-{part}"
        repeated = repeated.replace(tag, f'{tag} table:number-{counted}-repeated="{count}" ')
    assert "the limit for its size" in refusal(read_text, write(ods_of(repeated)))
    monkeypatch.setenv("CFLAT_MAX_FILE_MB", "1")
    assert "above the limit of 1 MB" in refusal(read_text, write(ods(A=[["x" * 10**6]])))


@pytest.mark.parametrize(
    ("content", "fault"),
    [
        (ods(A=[[1]])[:-30], "cut off or corrupt"),
        (zipped({"stops.csv": "lat,lon"}), "a zip archive, and no workbook"),
        (zipped({"xl/workbook.xml": "<"}), "the workbook cannot be read"),
    ],
    ids=["cut", "archive", "damaged"],
)
def test_what_is_no_sound_workbook_is_named(write, refusal, content, fault):
    assert fault in refusal(read_text, write(content))
