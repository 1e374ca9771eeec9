import random

import numpy as np
import pytest

from cflat.importers import read_network
from cflat.importers.words import Words

PLAIN = "3 2 3 864000\n0 1 1 0 96\n1 2 2 0 20 36000 45\n"

SAME_NETWORK = {
    "plain": PLAIN,
    "CRLF": PLAIN.replace("\n", "\r\n"),
    "CR": PLAIN.replace("\n", "\r"),
    "byte order mark": "\ufeff" + PLAIN,
    "UTF-16": PLAIN.encode("utf-16"),
    "tabs": PLAIN.replace(" ", "\t"),
    "blank lines and padding": "\n" + PLAIN.replace("\n", " \n\n  "),
    "no final newline": PLAIN.strip(),
    "one line": PLAIN.replace("\n", " "),
    "a word on each line": PLAIN.replace(" ", "\n"),
    "decimals and exponents": "3 2 3 8.64e5\n0 1 1 0.0 +96.\n1 2 2 .0 200e-1 3.6E+04 45.000\n",
    "a period of seconds": "3 2 3 86400\n0 1 1 0 9.6\n1 2 2 0 2 3600 4.5\n",
    "a period of milliseconds": "3 2 3 86400000\n0 1 1 0 9600\n1 2 2 0 2000 3600000 4500\n",
}


@pytest.mark.parametrize("content", SAME_NETWORK.values(), ids=SAME_NETWORK)
def test_a_tpgr_reads_alike_however_it_is_saved(write, arcs, content):
    roads = read_network(write(content))
    assert arcs(roads) == [(0, 1, [(0, 9.6)]), (1, 2, [(0, 2), (3600, 4.5)])]
    assert roads.period_s == 86_400
    assert roads.lat is None


def test_loops_parallel_arcs_zero_times_and_isolated_nodes_are_kept(write, arcs):
    roads = read_network(write("4 3 3 86400\n0 0 1 0 5\n0 1 1 0 0\n0 1 1 0 7\n"))
    assert arcs(roads) == [(0, 0, [(0, 5)]), (0, 1, [(0, 0)]), (0, 1, [(0, 7)])]
    assert roads.node_id.tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("2 1 1\n0 1 1 0 5", "line 1: expected a header of four whole numbers"),
        ("c comment\n2 1 1 864000\n0 1 1 0 5", "line 1: expected a header"),
        ("2 1 1 0\n0 1 1 0 5", "line 1: the period is 0"),
        ("2 1 1 864000\n", "line 1: no arcs follow the header"),
        ("2 2 2 864000\n0 1 1 0 5\n", "says 2 arcs and 2 points, but the file ends on line 2 with"),
        ("2 1 1 864000\n0 1 1 0 5\n1 0 1 0 5", "ends on line 3 with 2 and 2"),
        ("2 1 9 864000\n0 1 1 0 5", "says 1 arcs and 9 points"),
        ("1000000000000 1 1 864000\n0 1 1 0 5", "says 1000000000000 nodes, but the limit"),
        ("2 1000000000000 1000000000000 864000\n0 1 1 0 5", "says 1000000000000 arcs"),
        ("2 1 1 864000\n0 1 1000000000000 0 5", "line 2: arc 0 -> 1 has k = 1000000000000"),
        ("2 2 3 864000\n0 1 1 0 5\n1 0 2 0 5 9", "line 3: arc 1 -> 0 has k = 2 and so needs 7"),
        ("2 2 2 864000\n0 1 1 0 5\n1 0", "line 3: '1' starts no whole arc"),
        ("2 3 3 864000\n0 1 1 5\n1 0 1 0 5\n1 1 1 0 5", "line 2: arc 0 -> 1 has k = 1 and so"),
        ("2 2 2 864000\n0 1 1 0 5 5\n1 0 1 0 5", "needs 5 numbers, but its line has 6"),
        ("2 1 0 864000\n0 1 0", "line 2: expected `tail head k` with k of 1 or more, but k is '0'"),
        ("2 1 1 864000\n0 1 one 0 5", "but k is 'one'"),
        ("2 1 1 864000\r\n\r\n0 2 1 0 5", "line 3: '2' is not a node"),
        ("2 1 1 864000\n-1 1 1 0 5", "line 2: '-1' is not a node"),
        ("2 1 1 864000\n0.5 1 1 0 5", "line 2: '0.5' is not a node"),
        ("2 1 1 864000\n0 1 1 0 nan", "line 2: arc 0 -> 1 has 'nan' where a finite number"),
        ("2 1 1 864000\n0 1 1 0 inf", "line 2: arc 0 -> 1 has 'inf'"),
        ("2 1 1 864000\n0 1 1 0 9,6", "line 2: arc 0 -> 1 has '9,6'"),
        ("2 1 1 864000\n0 1 1 0 1e999", "line 2: arc 0 -> 1 takes inf s"),
    ],
)
def test_a_malformed_tpgr_is_named_with_its_line(write, refusal, content, expected):
    path = write(content, "city.tpgr")
    message = refusal(read_network, path)
    assert message.startswith(f"{path}, line ")
    assert expected in message


def test_words_have_the_values_that_python_gives_them():
    draw = random.Random(1)
    numbers = [draw.uniform(-1, 1) * 10 ** draw.randint(-5, 9) for _ in range(2000)]
    short = [f"{number:{form}}" for number in numbers for form in (".3f", ".6e", ".15g")]
    assert Words(" ".join(short)).values.tolist() == list(map(float, short))
    assert Words(" ".join(map(repr, numbers))).values == pytest.approx(numbers, rel=1e-15)


def test_a_word_that_is_no_decimal_number_is_nan():
    values = Words("- . e5 1e 1e+ 1.2.3 1-2 --1 0x10 1_0 12a é").values
    assert len(values) == 12
    assert np.isnan(values).all()
