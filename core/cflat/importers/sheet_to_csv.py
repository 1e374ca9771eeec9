"""The child process of `workbook`. It imports nothing of ours, so that it starts at once.

It reads a workbook from standard input, and writes a line of JSON and then a sheet as a CSV.
"""

import csv
import io
import json
import re
import resource
import sys
from datetime import timedelta
from itertools import chain
from typing import Any

from python_calamine import (
    CalamineError,
    CalamineSheet,
    CalamineWorkbook,
    CellError,
    PasswordError,
    SheetTypeEnum,
    SheetVisibleEnum,
)

_DECIMAL_COMMA = re.compile(r"\s*[-+]?[\d.]*\d,\d+\s*")
_ISO_DURATION = re.compile(r"PT(\d+)H(\d\d)M(\d\d)S")  # an .ods time from 24:00 on comes as text
_THREE_DECIMALS = re.compile(r"-?\d{1,3}\.\d{3}")


def convert(content: bytes, wanted: str | None) -> tuple[dict[str, Any], str]:
    """Return the sheets' names and which was chosen, and its text. Letter case doesn't count."""
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    tabs = [tab for tab in book.sheets_metadata if tab.typ == SheetTypeEnum.WorkSheet]
    names = visible = [tab.name for tab in tabs if tab.visible == SheetVisibleEnum.Visible]
    if wanted is not None:
        names = [
            tab.name for tab in tabs if tab.name.strip().casefold() == wanted.strip().casefold()
        ]
    for name in names:
        sheet = book.get_sheet_by_name(name, load_merged_cells=False)
        if sheet.start or wanted is not None:
            return {"sheets": visible, "chosen": name}, _as_csv(sheet)
    return {"sheets": visible, "chosen": None}, ""


def _as_csv(sheet: CalamineSheet) -> str:
    rows = sheet.to_python(preserve_errors=True)
    # Beside text like 0,5, the number 1.234 would be taken for 1234. A fourth decimal settles it.
    has_commas = any(
        isinstance(cell, str) and _DECIMAL_COMMA.fullmatch(cell)
        for cell in chain.from_iterable(rows)
    )
    text = io.StringIO()
    text.write("\n" * (sheet.start[0] if sheet.start else 0))
    csv.writer(text, lineterminator="\n").writerows(
        [_spelled(cell, has_commas) for cell in row] for row in rows
    )
    return text.getvalue()


def _spelled(cell: object, has_commas: bool) -> str:
    if isinstance(cell, str):
        if duration := _ISO_DURATION.fullmatch(cell):
            return ":".join(duration.groups())
        return " ".join(cell.splitlines())  # a row is one line
    if isinstance(cell, float):
        text = f"{cell:.15g}"  # all the digits that a spreadsheet keeps, and no `.0`
        return f"{text}0" if has_commas and _THREE_DECIMALS.fullmatch(text) else text
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(abs(cell.total_seconds())), 60)
        return f"{'-' * (cell.days < 0)}{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return cell.value if isinstance(cell, CellError) else str(cell)


def _lower(limit: int, most: int) -> None:
    in_force, _ = resource.getrlimit(limit)
    if in_force == resource.RLIM_INFINITY or most < in_force:
        resource.setrlimit(limit, (most, most))


def main() -> None:
    order = json.loads(sys.argv[1])
    _lower(resource.RLIMIT_CORE, 0)
    _lower(resource.RLIMIT_CPU, order["most_s"])
    if sys.platform == "linux":  # macOS has no such limit
        _lower(resource.RLIMIT_AS, order["most_bytes"])
    try:
        outcome, text = convert(sys.stdin.buffer.read(), order["sheet"])
    except CalamineError as error:
        fault = "it has a password" if isinstance(error, PasswordError) else str(error)
        outcome, text = {"fault": fault}, ""
    sys.stdout.buffer.write(f"{json.dumps(outcome)}\n{text}".encode())


if __name__ == "__main__":
    main()
