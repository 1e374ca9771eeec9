"""From the bytes of a file, a pipe or a response to text."""

import codecs

from cflat.importers.text import decode


def is_utf_16(data: bytes) -> bool:
    return data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) or b"\0" in data[:4]


def text_of(data: bytes) -> str:
    """Decode, with LF for every line end."""
    try:
        text = decode(data) if is_utf_16(data) else data.decode("utf-8-sig")
    except UnicodeDecodeError:
        # Line by line, or one stray byte would turn the other lines' UTF-8 into Windows-1252.
        text = "\n".join(map(decode, data.splitlines())) + "\n"
    return text.replace("\r\n", "\n").replace("\r", "\n")
