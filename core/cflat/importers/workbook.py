"""A workbook's sheet as the text of a CSV, whose lines are the sheet's rows.

So whatever reads a table reads workbooks too. calamine does the parsing, in a child process with
bounded memory and time: a few hundred bytes can repeat one cell a hundred million times, and
calamine lays them all out before it returns any.
"""

import io
import json
import logging
import subprocess
import sys
import zipfile
from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain
from pathlib import Path

from cflat.errors import InputError
from cflat.importers.limits import MAX_EXPANSION, Limit

log = logging.getLogger(__name__)

ZIP = b"PK\x03\x04"  # .xlsx and .ods
COMPOUND_FILE = b"\xd0\xcf\x11\xe0"  # .xls, and whatever Excel has encrypted
MAGIC = ZIP, COMPOUND_FILE

# What the child may take, beside so much for each byte of the file
SPARE_BYTES, SPARE_S, S_PER_BYTE = 2**29, 5, 5e-6
SHEETS_NAMED, SHEETS_TRIED = 10, 5

_CONVERTER = Path(__file__).with_name("sheet_to_csv.py")
_MAIN_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_REMEDY = "save it again, or as a CSV"


class SheetText(str):
    """Its cells cannot have slipped, as those of a CSV do at a stray separator."""

    name = ""
    choices: Sequence[str] = ()  # the workbook's visible sheets, unless the user has named one
    read: Callable[[str], "SheetText"]

    def or_later(self, source: object, suits: Callable[[str], bool]) -> "SheetText":
        """Return the first sheet that suits, as one may be a cover. If none does, it is this."""
        if len(self.choices) < 2:
            return self
        later = self.choices[self.choices.index(self.name) + 1 :][:SHEETS_TRIED]
        chosen = next(filter(suits, chain([self], map(self.read, later))), self)
        log.warning("%s: read the sheet %r, of %s", source, chosen.name[:40], _listed(self.choices))
        return chosen


def sheet_text(source: object, content: bytes, sheet: str | None = None) -> SheetText:
    """Return the sheet of that name, or else the first one that is visible and not empty."""
    limit = Limit(source)
    if content.startswith(ZIP):
        limit.check(len(content), _unpacked_bytes(source, content))
    most_bytes = SPARE_BYTES + MAX_EXPANSION * len(content)
    most_s = SPARE_S + round(S_PER_BYTE * len(content))
    order = json.dumps({"sheet": sheet, "most_bytes": most_bytes, "most_s": most_s})
    command = sys.executable, "-P", _CONVERTER, order
    child = subprocess.run(command, input=content, capture_output=True, check=False)
    if child.returncode:
        raise InputError(
            f"{source}: the workbook is damaged, or its cells take over {most_bytes / 1e6:,.0f} MB "
            f"or {most_s} s to read, which is the limit for its size; "
            "delete any stray cells far from the table, or save the sheet as a CSV"
        )
    limit.check(len(content), len(child.stdout))
    first_line, _, text = child.stdout.decode().partition("\n")
    outcome = json.loads(first_line)
    if fault := outcome.get("fault"):
        raise InputError(f"{source}: the workbook cannot be read ({fault[:100]!r}); {_REMEDY}")
    chosen, sheets = outcome["chosen"], outcome["sheets"]
    if sheet is not None and chosen is None:
        raise InputError(f"{source}: there is no sheet {sheet!r}; it has {_listed(sheets)}")
    result = SheetText(text)
    result.name, result.read = chosen or "", partial(sheet_text, source, content)
    result.choices = sheets if sheet is None and chosen else ()
    return result


def _unpacked_bytes(source: object, content: bytes) -> int:
    """Return the size that the archive declares."""
    try:
        parts = zipfile.ZipFile(io.BytesIO(content)).infolist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        raise InputError(
            f"{source}: the workbook or zip archive is cut off or corrupt; copy the file again"
        ) from None
    if not _MAIN_PARTS & {part.filename.lower().replace("\\", "/") for part in parts}:
        raise InputError(f"{source}: this is a zip archive, and no workbook; unpack it first")
    return sum(part.file_size for part in parts)


def _listed(sheets: Sequence[str]) -> str:
    more = ", ..." if len(sheets) > SHEETS_NAMED else ""
    return ", ".join(repr(name[:40]) for name in sheets[:SHEETS_NAMED]) + more
