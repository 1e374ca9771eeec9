"""The formats that we read. A new one is a module with a `FORMAT`, and a line in `FORMATS`."""

from cflat_services.feeds.document import Document
from cflat_services.feeds.formats import cifs, events_511, json_lines, link_speeds, osrm, wzdx
from cflat_services.feeds.reading import Context, Reading

# The first that recognises a document reads it.
FORMATS = (
    wzdx.FORMAT,
    cifs.FORMAT,
    events_511.FORMAT,
    link_speeds.FORMAT,
    osrm.FORMAT,
    json_lines.FORMAT,
)


def read_document(document: Document, context: Context) -> Reading:
    """Raise InputError if the document as a whole cannot be read."""
    found = next((each for each in FORMATS if each.recognises(document)), None)
    if found is None:
        titles = ", ".join(each.title for each in FORMATS)
        raise document.error(f"this is a web page or XML of an unknown kind; give one of: {titles}")
    context = context._replace(source=context.source or found.source)
    reading = Reading(document.name, found.title, context)
    found.read(document, reading)
    return reading
