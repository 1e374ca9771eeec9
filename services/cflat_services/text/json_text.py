"""Cutting a text into its JSON messages: one per line, indented, or in an array.

Only strings, brackets and comments are told apart here, as no parser goes on after a broken
message. What is neither a message, a comment nor a title comes out as a piece too, to be refused
in its place.
"""

import json
import re
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import pyjson5

from cflat.importers.text import Source, malformed, quoted
from cflat_services.monitoring.terminal import say
from cflat_services.transport.messages import MAX_DISRUPTION_BYTES

TITLE_LINES = 100
# Python's parser finds a sound message's end quickly, but its errors cost all the text before them.
WINDOW_CHARACTERS = 2048
MAX_DEPTH = 32  # so that a run of cut-off messages is not read to its end for each
CUT_OFF = "the array that opens here is never closed; the file may be cut off"

_DECODER = json.JSONDecoder()

# Groups are atomic, since Python before 3.11.5 misreads possessive ones.
# A string ends with its line, so that a missing quote spoils no other.
_STRING = r"""(?:"(?>(?:[^"\\\n]++|\\.)*)"?|(?<!\w)'(?>(?:[^'\\\n]++|\\.)*)'?)"""
# A comment holds few openings of others, or each that is never closed would cost the whole text.
_INSIDE = r"(?>(?:[^*/]++|\*(?!/)|/(?!\*))*)"
_COMMENT = rf"(?://|#|```)[^\n]*+|/\*{_INSIDE}(?>(?:/{_INSIDE}){{0,8}})\*/"

_GAP = re.compile(r"[\s,\ufeff]*")
_COMMENT_HERE = re.compile(_COMMENT)
_TOKEN = re.compile(rf"{_STRING}|(?P<comment>{_COMMENT})|[][{{}}:,]")
_ARRAY = re.compile(rf"\[(?=(?>(?:\s++|{_COMMENT})*)(?:\{{|\]\s*\Z|\Z))")
_ELEMENT = re.compile(rf"(?:{_STRING}|[^,\]{{\n])+")
_NOTHING_MORE = re.compile(r"(?>(?:[^\S\n]++|,)*)(?:[\n#]|/[/*]|\Z)")
_SIDE_BY_SIDE = re.compile(r"\}[ \t,]*\{")
_TITLE = re.compile(r'[^\W\d_](?>(?:[^{}\n"]++|"(?!:))*)\n(?P<spaced>[^\S\n]*\n)?')
_OPENING = re.compile(r'^[\s\ufeff]{0,80}\[?[^\S\n]*\{[^\S\n]*["/#\n]', re.MULTILINE)
_BEYOND_JSON5 = re.compile(rf"({_STRING})|\b((?i:true|false|null))\b|{_COMMENT}")


class Piece(NamedTuple):
    line: int  # on which it starts
    text: str


def holds_json(text: str) -> bool:
    return _OPENING.search(text) is not None


def is_line_by_line(opening: str) -> bool:
    """Tell whether what follows an opening can be cut at any line's end."""
    splitter = Splitter(None)
    texts = [piece.text.rstrip() for piece in splitter.split(opening)]
    return not (splitter.array_line or any("\n" in text or text == "{" for text in texts))


def as_json5(text: str) -> str:
    """Blank out comments and lower `True`, as JSON5 has neither `#` nor that. Nothing moves."""
    return _BEYOND_JSON5.sub(lambda m: m[1] or (m[2] or "").lower() or re.sub(".", " ", m[0]), text)


def is_json5(text: str) -> bool:
    try:
        pyjson5.decode(as_json5(text))
    except pyjson5.Json5Exception:
        return False
    return True


class Splitter:
    """Takes a text whole, or in runs of lines. What it passes over is noted under `source`."""

    def __init__(self, source: Source | None) -> None:
        self.array_line: int | None = None  # of an array that is still open
        self._source = source
        self._line = 1
        self._has_begun = self._has_comments = False

    def split(self, text: str) -> Iterator[Piece]:
        if not _is_plain_lines(text):
            return self._scan(text)
        first_line, self._has_begun = self._line, True
        self._line += text.count("\n")
        return map(Piece, count(first_line), text.rstrip("\n").split("\n"))

    def _scan(self, text: str) -> Iterator[Piece]:
        start = end = 0
        while (following := _end_of(_GAP, text, end)) < len(text):
            self._line += text.count("\n", start, following)
            start = following
            if text[start] != "{" and (passed := self._pass_over(text, start)):
                end = passed
                continue
            end, self._has_begun = self._piece_end(text, start), True
            yield Piece(self._line, text[start:end])
        self._line += text.count("\n", start)

    def _pass_over(self, text: str, start: int) -> int | None:
        """Return the end of a comment, a title or the array's bracket, if one starts here."""
        if comment := _COMMENT_HERE.match(text, start):
            if not self._has_comments:
                self._note("ignored this comment, and any later ones")
            self._has_comments = True
            return comment.end()
        if self.array_line and text[start] == "]":
            self.array_line = None
            return start + 1
        if self._has_begun:
            return None
        if _ARRAY.match(text, start):
            self.array_line, self._has_begun = self._line, True
            return start + 1
        # A bad first line is owed a reply, so a title must look like one.
        title = _TITLE.match(text, start) if self._line <= TITLE_LINES else None
        if title and (title["spaced"] or not text[start].islower()) and holds_json(text):
            self._note(f"ignored the title {quoted(title[0].strip())}")
            return title.end()
        return None

    def _piece_end(self, text: str, start: int) -> int:
        if text[start] != "{":
            return _end_of(_ELEMENT, text, start) if self.array_line else _line_end(text, start)
        length = _parsed_length(text[start : start + WINDOW_CHARACTERS])
        end = start + length if length else _object_end(text, start)
        if end is None:
            return _block_end(text, start)
        if self.array_line or _NOTHING_MORE.match(text, end):
            return end
        # One bad line gets one reply, so only a sound message may share its line with the next.
        is_sound = length or is_json5(text[start:end])
        return end if is_sound and _SIDE_BY_SIDE.match(text, end - 1) else _line_end(text, end)

    def _note(self, text: str) -> None:
        if self._source:
            say(f"note: {malformed(self._source, self._line, text)}")


def _end_of(pattern: re.Pattern[str], text: str, start: int) -> int:
    found = pattern.match(text, start)
    return found.end() if found else start


def _line_end(text: str, start: int) -> int:
    end = text.find("\n", start)
    return len(text) if end < 0 else end


def _is_plain_lines(text: str) -> bool:
    """Tell JSON Lines as a program writes them, which need no closer look."""
    lines = text.rstrip("\n")
    return (
        lines[:1] + lines[-1:] == "{}"
        and lines.count("\n") == lines.count("}\n{")
        and not _SIDE_BY_SIDE.search(lines)
    )


def _parsed_length(text: str) -> int | None:
    try:
        return _DECODER.raw_decode(text)[1]
    except (ValueError, RecursionError):
        return None


def _object_end(text: str, start: int) -> int | None:
    """Find the closing brace. Give up where the next message starts, as after a cut-off one."""
    opened: list[str] = []
    previous = ":"
    for token in _TOKEN.finditer(text, start, start + MAX_DISRUPTION_BYTES):
        if token["comment"]:
            continue
        mark = token[0]
        if (
            mark == "{"
            and previous != ":"
            and (opened[-1], previous) not in (("[", "["), ("[", ","))
        ):
            return None
        if mark in ("{", "["):
            opened.append(mark)
            if len(opened) > MAX_DEPTH:
                return None
        elif mark in ("}", "]"):
            opened.pop()
            if not opened:
                return token.end()
        previous = mark
    return None


def _block_end(text: str, start: int) -> int:
    """A broken message takes along the indented lines below it, and its closing brace."""
    column = start - text.rfind("\n", 0, start) - 1
    block = rf".*(?:\n[ \t]{{{column + 1},}}+[^{{\n].*)*(?:\n[ \t]*\}}(?=,?[ \t]*$))?"
    return _end_of(re.compile(block, re.MULTILINE), text, start)
