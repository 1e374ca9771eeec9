"""Finding a table's header, and with it the separator.

Nothing is guessed from statistics. The header is the first line which, split at one of the
separators, names every column that the caller needs. Where a layout allows a table without a
header, the first row of numbers tells the separator instead.
"""

import csv
import io
import logging
import re
from collections.abc import Mapping, Sequence
from itertools import islice
from typing import NamedTuple

from cflat.errors import InputError
from cflat.importers.text import Source, malformed, quoted
from cflat.importers.workbook import SheetText

log = logging.getLogger(__name__)

SEPARATORS = ",;\t|"
SEARCHED_LINES = 100
FORMS_NAMED = 5
SEARCHED_CHARACTERS = 100_000  # below the csv module's limit on one cell

_SEPARATOR_LINE = re.compile(r'"?sep=([^"\r\n])"?[,;\s]*', re.I)
_BLANK_LINE = re.compile(r'[\s,;|"]*')
_ROW_OF_NUMBERS = re.compile(r'([-+\d." ]+[,;\t|]){2}[ "]*[-+]?\d')
# A line in OpenLR's binary format has at least 16 bytes, and its first says that it is one.
OPENLR_LINE = re.compile(r"C[w-z0-9+/_-][\w+/-]{20,}={0,2}", re.ASCII)
_NUMBER_LIKE = re.compile(r"[-+]?\d[-+\d\s.,'\u2019eE]*")


class Unnamed(NamedTuple):
    """The columns of a table without a header, of which the first three hold numbers.

    Or else the first holds a `key` of some pattern, and the second a number.
    """

    names: Sequence[str]
    spare_cells: int = 0  # that a row may have beyond them
    key: re.Pattern[str] | None = None


class Layout(NamedTuple):
    """What a table's header must name: every column of one of the forms."""

    forms: Sequence[Sequence[str]]
    aliases: Mapping[str, str] = {}  # from another name of a column to its own
    unnamed: Sequence[Unnamed] = ()  # narrowest first; the first with room for the rows applies
    named: Mapping[str, str] = {}  # from a title that the user gave to its column's name
    remedy: str = ""  # for a header that lacks a column
    prose: Sequence[str] = ()  # the columns that hold running text

    def names(self, titles: Sequence[str]) -> list[str]:
        """A title that the user gave puts aside the one that would have had its name."""
        keys = list(map(_key, titles))
        taken = {self.named[key] for key in keys if key in self.named}
        usual = [self.aliases.get(name, name) for name in map(column_name, titles)]
        return [
            self.named.get(key, "" if name in taken else name)
            for key, name in zip(keys, usual, strict=True)
        ]

    def is_met_by(self, names: Sequence[str]) -> bool:
        return any(set(form) <= set(names) for form in self.forms)

    def is_in_sheet(self, text: str) -> bool:
        lines = text[:SEARCHED_CHARACTERS].split("\n")[:SEARCHED_LINES]
        return any(self.is_met_by(self.names(_split(line, ","))) for line in lines)

    def with_titles(self, titles: Mapping[str, str]) -> "Layout":
        """Take the user's titles for some columns, by any of the columns' names."""
        named: dict[str, str] = {}
        for name, title in titles.items():
            if (own := self.aliases.get(column_name(name))) is None:
                known = ", ".join(dict.fromkeys(self.aliases.values()))
                raise InputError(f"there is no column {quoted(name)} to name; name {known}")
            if named.setdefault(_key(title), own) != own:
                raise InputError(f"the title {quoted(title)} is given to two columns")
        return self._replace(named=named)

    def require_titles(self, *headers: "Header") -> None:
        """Refuse a title of the user's that is in none of the tables."""
        if absent := self.named.keys() - {_key(each) for head in headers for each in head.titles}:
            first = headers[0]
            problem = f"no column is called {quoted(min(absent))}"
            raise malformed(
                first.source, first.line, f"{problem} in {quoted(','.join(first.titles))}"
            )


class Header(NamedTuple):
    source: Source
    line: int  # the rows start below it
    separator: str
    titles: list[str]  # as written, without the empty ones at the end
    names: list[str]  # by which code knows the columns
    is_written: bool = True  # if not, the titles are made up
    spare_cells: int = 0


def column_name(title: str) -> str:
    """Return the name by which code knows a column: `Length (m)` is `length_m`."""
    return "_".join(re.findall(r"[^\W_]+", title.casefold()))


def _key(title: str) -> str:
    return column_name(title) or title.strip()  # which may be like `#`


def find_header(source: Source, text: str, layout: Layout) -> Header:
    """Return the first line that names the columns of a form. Lines above it are reported."""
    separators, is_sheet = SEPARATORS, isinstance(text, SheetText)
    above: dict[int, str] = {}
    opening = io.StringIO(text[:SEARCHED_CHARACTERS], newline="")
    for line, content in enumerate(islice(opening, SEARCHED_LINES), start=1):
        if declared := _SEPARATOR_LINE.fullmatch(content):
            separators = declared[1]
            continue
        for separator in separators:
            titles = _split(content, separator)
            names = layout.names(titles)
            if layout.is_met_by(names):
                _report_lines_above(source, above)
                if separator not in content and names[0] in layout.prose:
                    separator = "\t"  # so the commas in a lone column of addresses part nothing
                # Whatever stands beside a sheet's table is in a column without a title.
                width = len(next(csv.reader([content]))) if is_sheet else 0
                untitled = [""] * (width - len(titles))
                return Header(source, line, separator, titles + untitled, names + untitled)
        if not _BLANK_LINE.fullmatch(content):
            above[line] = content.strip().rstrip(",") if is_sheet else content.strip()
    if layout.unnamed and (header := _unwritten_header(source, above, separators, layout)):
        return header
    raise _missing_header(source, above, layout)


def _unwritten_header(
    source: Source, seen: dict[int, str], separators: str, layout: Layout
) -> Header | None:
    """Make up a header for the first row of numbers, unless a line above it tries to be one."""
    known = {*layout.aliases.values(), *(name for form in layout.forms for name in form)}
    for line, content in seen.items():
        # Commas come last, since they may also stand inside numbers.
        for separator in reversed(separators):
            if separator not in content:
                continue
            cells = _split(content, separator)
            fitting = [u for u in layout.unnamed if u.key and _is_keyed(cells, u.key)]
            if not fitting and content.count(separator) < len(layout.unnamed[0].names) - 1:
                continue
            # One bad cell doesn't make a title of the first row.
            if fitting or sum(bool(_NUMBER_LIKE.fullmatch(cell)) for cell in cells[:3]) >= 2:
                fitting = fitting or [u for u in layout.unnamed if not u.key]
                _report_lines_above(source, {n: text for n, text in seen.items() if n < line})
                width = max(len(_split(row, separator)) for n, row in seen.items() if n >= line)
                roomy = (u for u in fitting if width <= len(u.names) + u.spare_cells)
                names, spare_cells, _ = next(roomy, fitting[-1])
                return Header(source, line - 1, separator, [*names], [*names], False, spare_cells)
            if known & {*layout.names(cells)}:
                return None
    return None


def _is_keyed(cells: Sequence[str], key: re.Pattern[str]) -> bool:
    return len(cells) > 1 and bool(
        key.fullmatch(cells[0]) and _NUMBER_LIKE.fullmatch(cells[1] or "0")
    )


def _split(content: str, separator: str) -> list[str]:
    cells = next(csv.reader([content], delimiter=separator, skipinitialspace=True))
    titles = [cell.strip() for cell in cells]
    while titles and not titles[-1]:
        titles.pop()
    return titles


def _report_lines_above(source: Source, above: dict[int, str]) -> None:
    for line, content in above.items():
        if _ROW_OF_NUMBERS.match(content):
            raise malformed(
                source, line, "a row stands above the header; move the header to the top"
            )
        log.warning("%s, line %d: ignored %s above the header", source, line, quoted(content))


def _missing_header(source: Source, seen: dict[int, str], layout: Layout) -> InputError:
    wanted = f"a header with the columns {' or '.join(map(','.join, layout.forms[:FORMS_NAMED]))}"
    if not seen:
        bare = f", or only rows of {','.join(layout.unnamed[0].names)}" if layout.unnamed else ""
        return InputError(f"{source}: the file is empty; it needs {wanted}, and rows{bare}")
    words = {word for form in layout.forms for name in form for word in name.split("_")}

    def likeness(line: int) -> tuple[int, bool]:
        """A title above the table is one cell."""
        has_cells = any(len(_split(seen[line], separator)) > 1 for separator in SEPARATORS)
        return len(words & {*column_name(seen[line]).split("_")}), has_cells

    closest = max(seen, key=likeness)
    problem = f"expected {wanted}, but found {quoted(seen[closest])}"
    return malformed(source, closest, "; ".join(filter(None, [problem, layout.remedy])))
