import gzip
import io
import subprocess
import sys

import pytest

from cflat.importers.header import Layout
from cflat.importers.spelling import parse_weekday
from cflat.importers.table import parse_table, read_table
from cflat.importers.text import read_stream


def read(path):
    table = read_table(path, ["id", "size_m"])
    sizes = table.numbers([table.column("size_m")])[:, 0].tolist()
    return list(zip(table.ids(table.column("id")), sizes, strict=True))


SAME_TABLE = {
    "plain": "id,size_m\n1,2.5\n3,4\n",
    "no final newline": "id,size_m\n1,2.5\n3,4",
    "CRLF": "id,size_m\r\n1,2.5\r\n3,4\r\n",
    "CR": "id,size_m\r1,2.5\r3,4\r",
    "semicolons": "id;size_m\n1;2.5\n3;4\n",
    "tabs": "id\tsize_m\n1\t2.5\n3\t4\n",
    "bars": "id|size_m\n1|2.5\n3|4\n",
    "declared separator": "sep=~\nid~size_m\n1~2.5\n3~4\n",
    "decimal comma": "id;size_m\n1;2,5\n3;4\n",
    "quoted decimal comma": 'id,size_m\n1,"2,5"\n3,4\n',
    "other spelling of titles": "ID,Size (m)\n1,2.5\n3,4\n",
    "other order": "size_m,id\n2.5,1\n4,3\n",
    "quotes": '"id","size_m"\n"1","2.5"\n"3","4"\n',
    "padding": " id , size_m \n 1 ,\t2.5\xa0\n 3 , 4 \n",
    "padded quotes": ' "id" , "size_m" \n "1" , "2.5" \n "3" , "4" ',
    "empty rows": "\n,\nid,size_m\n\n1,2.5\n , \n3,4\n,,,\n",
    "empty columns": ",id,size_m,,\n,1,2.5,,\n,3,4\n",
    "title": 'Sizes; by id, "draft\n\nid,size_m\n1,2.5\n3,4\n',
    "note over two lines": 'id,note,size_m\n1,"a,\n""b""",2.5\n3,,4\n',
}


@pytest.mark.parametrize("content", SAME_TABLE.values(), ids=SAME_TABLE)
def test_a_table_reads_alike_however_it_is_saved(write, content):
    assert read(write(content)) == [(1, 2.5), (3, 4)]


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["1.234", "5"], [1.234, 5]),
        (["1,234", "0,5"], [1.234, 0.5]),
        (["1,234", "0.5"], [1234, 0.5]),
        (["1.234", "0,5"], [1234, 0.5]),
        (["1,234", "1,234,567"], [1234, 1234567]),
        (["1.234,5", "1 234,5", "1\u202f234"], [1234.5, 1234.5, 1234]),
        (["1,234.5", "1'234.5"], [1234.5, 1234.5]),
        (["1,5E+02", "\N{MINUS SIGN}3", ",5"], [150, -3, 0.5]),
    ],
)
def test_other_numbers_settle_which_mark_is_decimal(write, cells, numbers):
    content = "id\tsize_m\n" + "".join(f"1\t{cell}\n" for cell in cells)
    assert [size for _, size in read(write(content))] == numbers


@pytest.mark.parametrize("cell", ["1,234", "1.234"])
def test_between_semicolons_either_mark_is_in_doubt(write, refusal, cell):
    message = refusal(read, write(f"id;size_m\n1;5\n2;{cell}\n"))
    assert f"line 3: '{cell}' in column 'size_m' could have a decimal mark or" in message


@pytest.mark.parametrize(
    ("cells", "ids"),
    [
        (["9007199254740993", "-9223372036854775808"], [2**53 + 1, -(2**63)]),
        (["18446744073709551615", "007"], [2**64 - 1, 7]),
        (["12.0", "13,00"], [12, 13]),
        (["5.000000001E+09", "1.200000000000000000e+01"], [5_000_000_001, 12]),
        (["1,000", "12,345"], [1000, 12345]),
        (["1.000", "7", "9.007.199.254.740.993"], [1000, 7, 2**53 + 1]),
    ],
)
def test_ids_are_exact(write, cells, ids):
    content = "id;size_m\n" + "".join(f"{cell};1\n" for cell in cells)
    assert [node for node, _ in read(write(content))] == ids


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("", "line 1: the header has no rows"),
        ("1,2\n\n3", "line 4: the header has 2 cells but '3' has 1"),
        ("1,2,5\n", "line 2: the header has 2 cells but '1,2,5' has 3"),
        ('1,2\n3,"4\n5,6\n', "line 3: the row is malformed"),
        ('1,"2\n"\n3,x\n', "line 4: 'x' in column 'size_m' is not a number"),
        ("1,2_5\n", "line 2: '2_5' in column 'size_m' is not a number"),
        ("1,\n", "line 2: column 'size_m' is empty"),
        ('1,"1,234"\n', "line 2: '1,234' in column 'size_m' could have a decimal mark or"),
        ('1,"0,5"\n2,0.5\n3,1.234\n', "line 4: '1.234' in column 'size_m' could have"),
        ("1.23E+11,2\n", "line 2: '1.23E+11' in column 'id' is an id that a spreadsheet"),
        ("9007199254740992.0,2\n", "may have rounded"),
        ("18446744073709551616,2\n", "does not fit in 64 bits"),
        ("-9223372036854775809,2\n", "does not fit in 64 bits"),
        ("1.000,2\n2.000,2\n", "line 2: '1.000' in column 'id' could have a decimal mark or"),
        ("1.25e+01,2\n", "is not an id"),
        ("1.5,2\n", "'1.5' in column 'id' is not an id"),
        ("12_3,2\n", "'12_3' in column 'id' is not an id"),
        ("1,2\n" * 1000 + "Total,2000\n", "line 1002: 'Total' in column 'id' is not an id"),
    ],
    ids=lambda text: text[:30],
)
def test_a_bad_row_is_named_with_its_line(write, refusal, rows, expected):
    assert expected in refusal(read, write("id,size_m\n" + rows))


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("\n,,\n", "the file is empty"),
        ("1,2\n", "line 1: expected a header with the columns id,size_m, but found '1,2'"),
        ("Sizes\nid,size\n1,2\n", "line 2: expected a header"),
        ("id,size_m,ID\n1,2,3\n", "line 1: two columns are named id"),
        ("1,2,3\nid,size_m,x\n4,5,6\n", "line 1: a row stands above the header"),
    ],
)
def test_a_bad_header_is_named(write, refusal, content, expected):
    assert expected in refusal(read, write(content))


def test_nothing_is_left_out_silently(write, caplog):
    table = read_table(write("Survey\n,id,,Colour\n0,1,,red\n"), ["id"])
    table.warn_of_unused([table.column("id")])
    assert "line 1: ignored 'Survey' above the header" in caplog.messages[0]
    assert caplog.messages[1].endswith("ignored unknown columns: number 1, 'Colour'")


def test_a_lenient_table_keeps_bad_rows_in_their_places():
    text = 'id,size_m\n1,2\nx,3\n4,"5\n6,\n,7\n8,9\n10'
    table = parse_table("sizes", text, ["id"], lenient=True)
    assert table.ids(0) == [1, 0, 0, 6, 0, 8, 10]
    assert table.numbers([1], optional=True)[[0, 5], 0].tolist() == [2, 9]
    assert {table.line(row): problem[:24] for row, problem in table.faults.items()} == {
        3: "'x' in column 'id' is no",
        4: "the row is malformed (un",
        6: "column 'id' is empty; fi",
        8: "the header has 2 cells b",
    }


def test_a_layout_has_several_forms_and_other_names(refusal):
    layout = Layout([("node",), ("lat", "lon")], {"lng": "lon"})
    assert parse_table("stops", "LNG;lat\n1;2", layout).column("lon") == 0
    assert "lat" not in parse_table("stops", "node\n1", layout)
    assert "columns node or lat,lon, but" in refusal(parse_table, "stops", "lat\n1", layout)


def test_a_stream_is_unpacked_and_decoded_like_a_file():
    assert read_stream(io.BytesIO(gzip.compress("id\n1".encode("utf-16")))) == "id\n1"


def test_reading_a_table_loads_neither_numba_nor_scipy():
    code = "import sys, cflat.importers.table; sys.exit(bool({'numba', 'scipy'} & {*sys.modules}))"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_weekdays_are_read_by_any_clear_abbreviation():
    texts = ["Monday", "TUES", "wed.", "Th", "Sundays"]
    assert list(map(parse_weekday, texts)) == [0, 1, 2, 3, 6]
    for text in ["s", "month", ""]:
        with pytest.raises(ValueError, match="is not a day of the week"):
            parse_weekday(text)
