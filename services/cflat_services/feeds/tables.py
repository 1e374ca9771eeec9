"""What the formats that are tables of measured speeds share."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from cflat.importers.header import Layout, Unnamed, find_header
from cflat_services.feeds.document import Document
from cflat_services.feeds.reading import Fault, Reading

if TYPE_CHECKING:
    from cflat.importers.table import Table


def read_rows(
    document: Document,
    forms: Sequence[Sequence[str]],
    other_names: Mapping[str, str],
    *,
    unnamed: Sequence[Unnamed] = (),
) -> "Table":
    # Imported late, so that a file of JSON doesn't wait for numpy.
    from cflat.importers.rows import Rows, split_lines
    from cflat.importers.table import Table

    aliases = {other: name for name, others in other_names.items() for other in others.split()}
    layout = Layout(forms, aliases, unnamed)
    header = find_header(document.name, document.text, layout)
    lines = split_lines(document.text)
    if header.is_written:
        # Cells under a header's blank last titles are not those of a row that has slipped.
        blank_titles = lines[header.line - 1].count(header.separator) + 1 - len(header.titles)
        header = header._replace(spare_cells=max(blank_titles, 0))
    rows = Rows(lines[header.line :], header.line + 1, header)
    if not rows.line:
        raise document.error("the header has no rows below it")
    return Table(document.name, header, rows, lenient=True)


def note_faults(table: "Table", reading: Reading) -> None:
    reading.is_measured = True
    reading.is_cut_off = table.rows.is_unterminated and len(table) - 1 in table.faults
    for row, problem in sorted(table.faults.items()):
        reading.faults.append(Fault(None, f"line {table.line(row)}", problem))
