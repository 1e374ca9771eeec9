"""Our own messages: one to a line, indented, or in an array."""

from cflat_schemas import Receipt
from cflat_services.feeds.document import Document
from cflat_services.feeds.reading import EventReport, Fault, Format, Reading
from cflat_services.text.json_fields import read_piece
from cflat_services.text.json_text import CUT_OFF, Splitter, is_json5
from cflat_services.transport.messages import parse_report


def _read(document: Document, reading: Reading) -> None:
    reading.is_strict = True
    splitter = Splitter(None if document.is_quiet else document.name)
    source = reading.context.source
    for piece in splitter.split(document.text):
        report, place = read_piece(piece, parse_report), f"line {piece.line}"
        reading.is_cut_off = isinstance(report, Receipt) and not is_json5(piece.text)
        if isinstance(report, Receipt):
            problem = report.error.message if report.error else report.status
            reading.faults.append(Fault(report.id, place, problem))
            continue
        if source and "source" not in report.model_fields_set:
            report = report.model_copy(update={"source": source})
        reading.entries.append(EventReport(report.id, place, report))
    if splitter.array_line:
        reading.is_cut_off = True
        reading.faults.append(Fault(None, f"line {splitter.array_line}", CUT_OFF))


# It takes whatever no other format has, so that a misspelt message is refused with its line.
FORMAT = Format("JSON Lines", None, lambda document: not document.is_xml, _read)
