"""Files of JSON messages: one per line, or one document as an editor or a program saves it."""

import io
import json
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import cast

from cflat.errors import InputError
from cflat.importers.text import decode, malformed, read_bytes
from cflat_schemas import Receipt
from cflat_services.cli.output import say
from cflat_services.messages import Report, parse_report

STANDARD_INPUT = Path("-")
READ_BYTES = 1 << 16

Numbered = list[tuple[int, bytes]]


def read_messages(path: Path) -> Numbered:
    """Return each message with the line on which it starts. Blank lines are no messages."""
    text = _text(_standard_input().read() if path == STANDARD_INPUT else read_bytes(path))
    document = _as_document(text)
    return _as_lines(text) if document is None else document


def stream_messages(path: Path) -> Iterator[list[bytes]]:
    """Yield messages as they arrive, so that a program can hold a conversation over pipes."""
    if path != STANDARD_INPUT or _needs_whole(_standard_input().peek(READ_BYTES)):
        yield [body for _, body in read_messages(path)]
        return
    source = _standard_input()
    while chunk := source.read1(READ_BYTES):
        chunk += b"" if chunk.endswith(b"\n") else source.readline()
        yield [body for _, body in _as_lines(_text(chunk))]


def read_reports(path: Path) -> tuple[list[tuple[int, Report]], list[str]]:
    """Return the well-formed reports with their lines, and what is wrong with the others."""
    reports, faults = [], []
    for line, body in read_messages(path):
        report = parse_report(body)
        if isinstance(report, Receipt):
            faults.append(fault_at(path, line, report))
        else:
            reports.append((line, report))
    if not (reports or faults):
        say(f"note: {path} holds no disruptions")
    return reports, faults


def fault_at(path: Path, line: int, receipt: Receipt) -> str:
    return str(malformed(path, line, receipt.error.message if receipt.error else receipt.status))


def _standard_input() -> io.BufferedReader:
    if sys.stdin is None:
        raise InputError("standard input is closed; name a file instead of -")
    return cast(io.BufferedReader, sys.stdin.buffer)


def _text(data: bytes) -> str:
    return io.StringIO(decode(data), newline=None).read()


def _needs_whole(opening: bytes) -> bool:
    """Tell UTF-16 and indented JSON, which cannot be taken line by line."""
    return bool(b"\0" in opening[:4] or re.match(rb"(\xef\xbb\xbf)?\s*(\[\s*\{|\{\s*\n)", opening))


def _as_lines(text: str) -> Numbered:
    lines = enumerate(text.split("\n"), 1)
    return [(number, line.encode()) for number, line in lines if line.strip()]


def _as_document(text: str) -> Numbered | None:
    """Split an array of objects, or objects that follow one another. Else return None."""
    at, end = len(text) - len(text.lstrip()), len(text.rstrip())
    if text[at:end].startswith("[") and text[at:end].endswith("]"):
        at, end = at + 1, end - 1
    messages, line, counted = [], 1, 0
    decoder, opening = json.JSONDecoder(), re.compile(r"[\s,]*(?=\{)")
    while gap := opening.match(text, at):
        try:
            start, at = gap.end(), decoder.raw_decode(text, gap.end())[1]
        except (ValueError, RecursionError):
            return None
        line, counted = line + text.count("\n", counted, start), start
        messages.append((line, text[start:at].encode()))
    return None if text[at:end].strip() else messages
