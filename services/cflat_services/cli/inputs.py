"""The files that commands read, or standard input: batches of trips, and disruptions."""

import io
import json
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import date
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, cast

from cflat.errors import InputError
from cflat.graph.clock import now_s
from cflat.importers.limits import Limit, most_bytes
from cflat.importers.text import joined_within_limit, read_bytes, read_stream
from cflat.importers.workbook import MAGIC as WORKBOOK_MAGIC
from cflat_schemas import Disruption, Receipt, Reply
from cflat_services.monitoring.terminal import printable, say
from cflat_services.text.decoding import text_of
from cflat_services.text.json_fields import read_piece
from cflat_services.text.json_text import CUT_OFF, Piece, Splitter, holds_json, is_line_by_line
from cflat_services.transport.messages import Question, Report, parse_question, refusal

if TYPE_CHECKING:
    from cflat_services.feeds.reading import Context, Reading

STANDARD_INPUT = Path("-")
READ_BYTES = 1 << 16
RUN_TRIPS = 4096
FAULTS_NOTED = 10
COMPRESSED = (b"\x1f\x8b", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd")  # how gzip, xz and zstd start

NumberedRequest = tuple[int, Question | Reply]  # a line, and its request or refusal


class Batch(NamedTuple):
    """Each run of trips is to be answered before the next is read.

    So replies never pile up, and a program can hold a conversation over pipes.
    """

    runs: Iterator[list[NumberedRequest]]
    is_table: bool


def read_batch(
    path: Path, today: Callable[[], date], sheet: str | None = None, titles: Mapping[str, str] = {}
) -> Batch:
    """Read JSON requests or a table of trips, whichever the content is."""
    chunks = _chunks(path)
    first = next(chunks, b"")
    opening = text_of(first[:READ_BYTES])
    is_workbook = first.startswith(WORKBOOK_MAGIC)
    if is_workbook or not holds_json(opening):
        # Imported late, so that a batch of JSON doesn't wait for numpy.
        from cflat_services.cli.trip_table import looks_like_table, read_trips

        if is_workbook or titles or looks_like_table(opening):
            source = source_of(path)
            text = read_stream(io.BytesIO(_whole(chain([first], chunks))), source, sheet)
            return Batch(_in_runs(read_trips(source, text, today, titles)), is_table=True)
    is_cut_at_lines = json.detect_encoding(first).startswith("utf-8")  # UTF-16 has two bytes for LF
    if path == STANDARD_INPUT and not (is_cut_at_lines and is_line_by_line(opening)):
        first = _whole(chain([first], chunks))
    texts = (text_of(chunk, first) for chunk in chain([first], chunks))
    return Batch(_requests(path, texts), is_table=False)


def source_of(path: Path) -> Path | str:
    return "standard input" if path == STANDARD_INPUT else path


def read_whole(path: Path) -> bytes:
    return _whole(_chunks(path)) if path == STANDARD_INPUT else read_bytes(path)


def read_disruptions(path: Path, content: bytes, context: "Context") -> "Reading":
    """Read our own messages or a feed, whichever the content is."""
    from cflat_services.feeds.document import Document
    from cflat_services.feeds.formats import read_document
    from cflat_services.feeds.next_page import next_page

    document = Document(str(path), content)
    reading = read_document(document, context)
    if next_page(document)[0]:
        say(f"note: {path} is one page of several; `cflat feed URL` reads them all")
    if not (reading.entries or reading.faults or reading.skips):
        say(f"note: {path} holds no disruptions")
    return reading


def read_reports(path: Path) -> tuple[list[tuple[str, Report]], list[str]]:
    """Return the well-formed reports with their places, and what is wrong with the others."""
    from cflat_services.feeds.reading import Context

    reading = read_disruptions(path, read_whole(path), Context(now_s()))
    return [(entry.place, entry.report) for entry in reading.entries], faults_of(reading)


def faults_of(reading: "Reading", receipts: Sequence[Receipt] = ()) -> list[str]:
    """Return the mistakes in a file. It is none if a feed covers more than the network does."""
    faults = [(fault.place, fault.problem) for fault in reading.faults]
    if reading.is_strict:
        answered = zip(reading.entries, receipts, strict=False)
        faults += [(entry.place, each.error.message) for entry, each in answered if each.error]
    return [printable(reading.at(*fault)) for fault in faults]


def say_skips(reading: "Reading") -> None:
    for cause, count in reading.skips.most_common():
        say(f"note: skipped {count:,}: {reading.with_example(cause)}")
    for note, events in reading.notes.items():
        say(f"note: {len(events):,} event(s): {note}")


def say_warnings(reading: "Reading", receipts: Sequence[Receipt]) -> None:
    """For a feed, and for speeds, the tally has them."""
    for entry, receipt in zip(reading.entries, receipts, strict=True):
        if reading.is_strict and isinstance(entry.report, Disruption):
            for warning in receipt.warnings:
                say(f"note: {printable(reading.at(entry.place, warning))}")


def judge_disruptions(reading: "Reading", receipts: Sequence[Receipt]) -> None:
    """Before a route: raise the first mistake in our own messages, or note what a feed left out."""
    from cflat_services.feeds.tally import Tally

    faults = faults_of(reading, receipts)
    if reading.is_strict and faults:
        raise InputError(faults[0])
    say_warnings(reading, receipts)
    for fault in faults[:FAULTS_NOTED]:
        say(f"note: {fault}")
    if not reading.is_strict:
        say("note: " + "\n".join(map(printable, Tally(reading, reading.entries, receipts).lines())))


def _requests(path: Path, texts: Iterable[str]) -> Iterator[list[NumberedRequest]]:
    splitter = Splitter(path)
    for text in texts:
        yield from _in_runs(map(_trip, splitter.split(text)))
    if splitter.array_line:
        yield [(splitter.array_line, refusal(None, InputError(CUT_OFF)))]


def _trip(piece: Piece) -> NumberedRequest:
    return piece.line, read_piece(piece, parse_question)


def _in_runs(trips: Iterator[NumberedRequest]) -> Iterator[list[NumberedRequest]]:
    return iter(lambda: list(islice(trips, RUN_TRIPS)), [])


def _chunks(path: Path) -> Iterator[bytes]:
    """Yield a file whole, or whole lines of standard input as soon as they are there."""
    if path != STANDARD_INPUT:
        yield read_bytes(path)
        return
    if sys.stdin is None:
        raise InputError("standard input is closed; name a file instead of -")
    source = cast(io.BufferedReader, sys.stdin.buffer)
    if source.peek().startswith(COMPRESSED):
        yield read_stream(source).encode()
        return
    while chunk := source.read1(READ_BYTES):
        if not chunk.endswith(b"\n"):
            chunk += source.readline(most_bytes())
            Limit("a line of standard input").check(len(chunk))
        yield chunk


def _whole(chunks: Iterable[bytes]) -> bytes:
    """Only standard input can be too long here, as a file has been checked."""
    return joined_within_limit("standard input", chunks)
