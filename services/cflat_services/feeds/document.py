"""A feed's text, parsed at most once however many formats look at it."""

import io
import json
import re
from contextlib import suppress
from functools import cached_property
from typing import Any
from xml.etree.ElementTree import Element, ParseError

import pyjson5
from defusedxml import DefusedXmlException, ElementTree

from cflat.errors import InputError
from cflat.importers.text import malformed
from cflat_services.feeds.fields import folded
from cflat_services.text.decoding import text_of
from cflat_services.text.json_text import as_json5, holds_json

OPENING_CHARACTERS = 1 << 16
MAYBE_CUT_OFF = "the document may be cut off, so get it again"

_VALUE = re.compile(r"[^\s,]")


class Document:
    """`name` is what messages call it. Of a *quiet* one, notes never quote what is passed over."""

    def __init__(self, name: str, content: bytes, *, is_quiet: bool = False) -> None:
        self.name, self.is_quiet = name, is_quiet
        self.text = text = text_of(content)
        self.opening = text[:OPENING_CHARACTERS].lstrip("\ufeff \t\n")
        self.is_xml = self.opening.startswith("<")
        self.is_json = not self.is_xml and holds_json(self.opening)
        self.is_table = not (self.is_xml or self.is_json)

    @cached_property
    def top_keys(self) -> set[str]:
        """The folded keys of the top JSON object or of an array's first ones, even if cut off."""
        if not (self.is_json or self.opening.startswith(("{", "["))):
            return set()
        try:
            outline = pyjson5.decode(_from_first_bracket(self.opening))
        except pyjson5.Json5DecoderException as error:
            outline = error.result
        objects = outline if isinstance(outline, list) else [outline]
        return {folded(key) for each in objects if isinstance(each, dict) for key in each}

    def json(self) -> Any:
        """Return the whole document. Several values in a row, as in JSON Lines, make a list."""
        # Unlike JSON5, this takes a description with a raw line break, or cut inside an emoji.
        with suppress(ValueError, RecursionError):
            return json.loads(self.text, strict=False)
        text, values = _from_first_bracket(self.text), []
        stream = io.StringIO(text)
        try:
            while following := _VALUE.search(text, stream.tell()):
                stream.seek(following.start())
                values.append(pyjson5.decode_io(stream, some=True))
        except pyjson5.Json5Exception:
            lines = text[: stream.tell()].split("\n")
            problem = f"the JSON is broken at column {len(lines[-1])}; {MAYBE_CUT_OFF}"
            raise malformed(self.name, len(lines), problem) from None
        return values[0] if len(values) == 1 else values

    def items(self) -> list[Any]:
        """Return the top JSON array, or a lone value as a list of one."""
        whole = self.json()
        return whole if isinstance(whole, list) else [whole]

    def member(self, key: str) -> Any:
        """Return a member of the top JSON object, unless that also reports an error."""
        whole = self.json()
        members = {folded(k): v for k, v in whole.items()} if isinstance(whole, dict) else {}
        if members.get("error") or members.get("errors"):
            raise self.error("the document reports an error; check the address and the key")
        return members.get(key)

    def xml(self) -> Element:
        """Return the root, with names in lower case and without their namespaces."""
        try:
            root: Element = ElementTree.fromstring(self.text.lstrip("\ufeff \t\n"))
        except DefusedXmlException:
            raise self.error("XML entities are never expanded; write their text out") from None
        except ParseError as error:
            problem = f"the XML is broken at column {error.position[1]}; {MAYBE_CUT_OFF}"
            raise malformed(self.name, error.position[0], problem) from None
        for element in root.iter():
            element.tag = element.tag.rpartition("}")[2].lower()
        return root

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.name}: {problem}")


def _from_first_bracket(text: str) -> str:
    """Leave out comments and a title, keeping all else on its line."""
    text = as_json5(text)
    start = re.search(r"^[\ufeff ]*([\[{])", text, re.MULTILINE)
    return "\n" * text.count("\n", 0, start.start()) + text[start.start(1) :] if start else text
