"""Looking into DATEX II's elements, whose names are in lower case and have no namespace."""

from datetime import datetime
from xml.etree.ElementTree import Element

from cflat.importers.text import quoted
from cflat_services.feeds.fields import folded, parse_moment

NOTHING = Element("nothing")

_XSI_TYPE = "{http://www.w3.org/2001/XMLSchema-instance}type"


def child(element: Element, *names: str) -> Element:
    """Return the first child with one of these names, or `NOTHING`."""
    return next((each for each in element if each.tag in names), NOTHING)


def every(element: Element, *names: str) -> list[Element]:
    """Return the elements with these names at any depth."""
    return [each for name in names for each in element.iter(name)]


def first(element: Element, *names: str) -> Element:
    return next((each for name in names for each in element.iter(name)), NOTHING)


def text(element: Element, *names: str) -> str:
    """Return the first such element's text, which may be the first of several languages."""
    found = first(element, *names)
    return next(filter(None, map(str.strip, found.itertext())), "")


def word(element: Element, *names: str) -> str:
    return folded(text(element, *names))


def words(element: Element, *names: str) -> set[str]:
    return {folded(each.text or "") for each in every(element, *names)} - {""}


def is_true(element: Element, name: str) -> bool:
    return word(element, name) in ("true", "1")


def kind(element: Element) -> str:
    return folded(element.get(_XSI_TYPE, "").rpartition(":")[2])


def number(element: Element, *names: str) -> float | None:
    written = text(element, *names)
    try:
        if written and not abs(float(written)) < 1e12:
            raise ValueError
        return float(written) if written else None
    except ValueError:
        raise ValueError(f"{names[0]}: {quoted(written)} is not a number") from None


def moment(element: Element, name: str) -> datetime | None:
    written = text(element, name)
    try:
        return parse_moment(written) if written else None
    except ValueError as error:
        raise ValueError(f"{name}: {quoted(written)} {error}") from None
