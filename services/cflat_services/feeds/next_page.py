"""How a page of a feed tells that there is another."""

import re
from contextlib import suppress
from typing import Any, NamedTuple

from cflat.errors import InputError
from cflat_services.feeds.document import Document
from cflat_services.feeds.fields import field

# Only a document that has an object around its events has room to tell of more.
_WRAPPERS = {"features", "incidents", "events", "feedinfo", "roadeventfeedinfo"}
_SECTIONS = ("properties", "pagination", "paging", "links", "meta", "feedinfo")
_LINKS = ("next", "nexturl", "nextlink", "nextpage", "nextpageurl", "odatanextlink")
_HINTS = ("hasmore", "nextpagetoken", "nextcursor")  # which don't say how to ask for the rest
_NEXT = re.compile(r"""rel\s*=\s*["']next""")
_TOTALS = ("numbermatched", "totalfeatures")


class NextPage(NamedTuple):
    """How to ask for it. With neither field, all that is known is that there is one."""

    link: str | None = None
    after_events: int | None = None  # as ArcGIS pages, by how many the last page had


def next_page(document: Document, events_before: int = 0) -> tuple[NextPage | None, int]:
    """Return what a page tells of the next one, and how many events have come with it."""
    with suppress(InputError):  # whoever reads its events will say what is wrong
        if document.is_xml and _NEXT.search(document.text):
            root = document.xml()
            listed = root.findall("link") + root.findall("pagination/link")
            links = (each for each in listed if each.get("rel") == "next")
            return next((NextPage(each.get("href")) for each in links), None), events_before
        if document.top_keys & _WRAPPERS:
            whole = document.json()
            listed = field(whole, "features") or field(whole, "incidents") or field(whole, "events")
            count = len(listed) if isinstance(listed, list) else 0
            return _next_in_json(whole, count, events_before + count), events_before + count
    return None, events_before


def _next_in_json(whole: object, count: int, so_far: int) -> NextPage | None:
    sections = [whole, *(field(whole, name) for name in _SECTIONS)]

    def values(*names: str) -> list[Any]:
        return [value for each in sections for name in names if (value := field(each, name))]

    links = values(*_LINKS)
    if isinstance(listed := field(whole, "links"), list):  # as in OGC API Features
        links += [each for each in listed if field(each, "rel") == "next"]
    for link in links:
        if isinstance(url := field(link, "href") or link, str):
            return NextPage(url)
    if any(str(each).lower() == "true" for each in values("exceededtransferlimit")):
        return NextPage(after_events=count)
    lacks_some = any(isinstance(total, int) and total > so_far for total in values(*_TOTALS))
    return NextPage() if links or lacks_some or values(*_HINTS) else None
