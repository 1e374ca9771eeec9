"""Seeded changes to a sound input: to its bytes, its words and lines, and its JSON."""

import json
import re

_words = str.split

NUMBERS = [
    *_words("0 -0 1 -1 2 7 24 60 255 256 0.5 .5 5. 1,5 1,234 1.234,5 1e3 1e-9 1e-320 1e308 1e999"),
    *_words("nan -inf Infinity 0x10 1_0 +3 --1 90.0001 180 -180 360 86400 9999 1e7 1e12 1e39"),
    *map(str, (2**31, 2**32, 2**53 + 1, 2**63 - 1, 2**63, -(2**63), 2**64, 10**40)),
    "0.000000000001",
    "9" * 400,
    "9" * 5000,
    "\N{ARABIC-INDIC DIGIT THREE}",
    "\N{SUPERSCRIPT TWO}",
    "\N{FULLWIDTH DIGIT ONE}",
    "\N{MINUS SIGN}1",
]
TIMES = [
    *_words("0001-01-01T00:00:00+23:59 9999-12-31T23:59:59-23:59 9999-12-31T23:59:59 0001-01-01"),
    *_words("1971-01-01T00:00:00Z 2998-12-31T23:59:59Z 2027-03-28T02:30 2027-10-31T02:30"),
    *_words("2027-02-30 24:00 23:59:60 12:60am 31/12/9999 01/02/2027 1799049600 2027-W01-1"),
]
MARKS = [
    *"\"'`,;:|@#%&=+-*/\\.()[]{}<>_ \t\n\r\0\x0b\x0c\x1a\x1c\x1f\x85\xa0\u2028\ufeff\ufffdİßK😀",
    *_words(r"/* */ // <!-- --> <? ]]> &#0; &#xD800; \ud800 \u0000 %00 %ff sep= null true"),
    "\r\n",
]
VALUES = [None, True, False, "", " ", "x" * 300, "\ud800", "\0", [], {}, [[]], [None], {"": {}}]
VALUES += [0, -1, 1, 3, 0.5, 1e-320, 1e6, 1e7, 1e18, 1e308, 2**63, 2**64, 10**400, float("nan")]

_WORD = re.compile(rb"[\w.+-]+")
_NUMBER = re.compile(rb"-?\d[\d.]*")
_TIME = re.compile(rb"\d{4}-\d\d-\d\d[T\d:.+Z-]*|\d\d?:\d\d")


def mutated(chance, samples, stretch):
    """Return a sample with a few changes. A piece of it may be repeated to `stretch` bytes."""
    data = chance.choice(samples)
    for _ in range(chance.choice([1, 1, 1, 2, 2, 3, 6])):
        change = chance.choice(CHANGES)
        data = change(chance, data, chance.choice(samples))
    if chance.random() < 0.04:
        start, end = _span(chance, data)
        piece = data[start:end] + chance.choice([b"", chance.choice(MARKS).encode()]) or b" "
        data = data[:start] + piece * (stretch // len(piece)) + data[start:]
    return data


def _span(chance, data):
    start = chance.randint(0, len(data))
    return start, start + chance.choice([0, 0, 1, 1, 2, 4, 12, 60])


def _replace(chance, data, pattern, new):
    found = list(pattern.finditer(data))
    start, end = chance.choice(found).span() if found else _span(chance, data)
    return data[:start] + new + data[end:]


def _number(chance, data, _):
    return _replace(chance, data, _NUMBER, chance.choice(NUMBERS).encode())


def _time(chance, data, _):
    return _replace(chance, data, _TIME, chance.choice(TIMES).encode())


def _word(chance, data, other):
    return _replace(chance, data, _WORD, chance.choice([b"", *_WORD.findall(other)]))


def _mark(chance, data, _):
    start, end = _span(chance, data)
    return data[:start] + chance.choice(MARKS).encode() + data[min(end, start + 1) :]


def _byte(chance, data, _):
    start = chance.randint(0, len(data))
    return data[:start] + chance.randbytes(1) + data[start + 1 :]


def _splice(chance, data, other):
    start, end = _span(chance, data)
    return data[:start] + other[slice(*_span(chance, other))] + data[end:]


def _cut(chance, data, _):
    return data[: chance.randint(0, len(data))]


def _line(chance, data, other):
    lines = data.splitlines(keepends=True)
    place, new = chance.randint(0, len(lines)), chance.choice([b"", *other.splitlines(True)])
    lines[place : place + chance.randint(0, 1)] = [new]
    return b"".join(lines)


def with_other_member(chance, data, other):
    """Change one value of a JSON document, or else a number."""
    try:
        top, donor = [json.loads(data)], [json.loads(other)]
        holder, key = chance.choice(list(_places(top)))
        gift = chance.choice(list(_places(donor)))
    except (ValueError, RecursionError):
        return _number(chance, data, other)
    value = chance.choice(chance.choice([VALUES, VALUES, NUMBERS, TIMES]))
    match chance.randrange(6):
        case 0 if holder is not top:
            del holder[key]
        case 1 if isinstance(holder, dict):
            holder[str(gift[1])] = gift[0][gift[1]]
        case 2:
            holder[key] = chance.choice([[holder[key]], gift[0][gift[1]]])
        case _:
            holder[key] = value
    return json.dumps(top[0]).encode()


def _places(holder):
    for key in list(holder) if isinstance(holder, dict) else range(len(holder)):
        yield holder, key
        if isinstance(holder[key], dict | list):
            yield from _places(holder[key])


CHANGES = [_number, _number, _time, _word, _word, _mark, _mark, _byte, _splice, _cut, _line]
CHANGES += [with_other_member] * 4
