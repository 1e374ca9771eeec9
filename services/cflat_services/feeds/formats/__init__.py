"""The formats that we read. A new one is a module with a `FORMAT`, and a line in `FORMATS`."""

from cflat.errors import InputError
from cflat_services.feeds.document import Document
from cflat_services.feeds.formats import (
    cifs,
    events_511,
    here,
    json_lines,
    link_speeds,
    open511,
    osrm,
    tomtom,
    waze,
    wzdx,
)
from cflat_services.feeds.formats.datex import flow, situations
from cflat_services.feeds.reading import Context, Format, Reading

# The first that recognises a document reads it.
FORMATS = (
    wzdx.FORMAT,
    flow.FORMAT,
    situations.FORMAT,
    here.FORMAT,
    tomtom.FORMAT,
    waze.FORMAT,
    open511.FORMAT,
    cifs.FORMAT,
    events_511.FORMAT,
    link_speeds.FORMAT,
    osrm.FORMAT,
    json_lines.FORMAT,
)


def read_document(document: Document, context: Context, *later_pages: Document) -> Reading:
    """Raise InputError if the first page cannot be read. A later one is then only `missing`."""
    found = _format_of(document)
    context = context._replace(source=context.source or found.source)
    reading = Reading(document.name, found.title, context)
    found.read(document, reading)
    for number, page in enumerate(later_pages, 2):
        if "".join(page.opening.split()) == "[]":
            continue
        try:
            if reading.is_cut_off or not page.opening or _format_of(page) is not found:
                raise page.error(f"it does not go on as {found.title}")
            found.read(page, reading)
        except InputError as error:
            reading.missing = f"{error} (page {number})"
            break
    return reading


def _format_of(document: Document) -> Format:
    found = next((each for each in FORMATS if each.recognises(document)), None)
    if found is None:
        titles = ", ".join(each.title for each in FORMATS)
        raise document.error(f"this is a web page or XML of an unknown kind; give one of: {titles}")
    return found
