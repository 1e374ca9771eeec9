"""An Open511 event in XML, as the JSON that says the same."""

from typing import Any
from xml.etree.ElementTree import Element

from cflat_services.feeds.projections import positions

DEEPEST = 5  # levels that an event has, down to a schedule's days

_LISTS = {
    *("roads", "event_subtypes", "impacted_systems", "restrictions"),
    *("intervals", "recurring_schedules", "exceptions", "days"),
}


def as_json(element: Element, depth: int = DEEPEST) -> Any:
    """Of a text in several languages, the first counts."""
    if not (len(element) and depth):
        return element.text
    if element.tag == "geography":
        return _geojson(element[0])
    if element.tag in _LISTS:
        return [as_json(each, depth - 1) for each in element]
    return {each.tag: as_json(each, depth - 1) for each in reversed(element)}


def _geojson(gml: Element) -> dict[str, Any]:
    """GML 2's `coordinates` have the longitude first."""
    if "polygon" in gml.tag:
        return {"type": "Polygon"}
    listed = (each for each in gml.iter() if each.tag in ("pos", "poslist", "coordinates"))
    parts = (
        positions(each.text or "", "CRS84" if each.tag == "coordinates" else gml.get("srsName", ""))
        for each in listed
    )
    lines = [[[lon, lat] for lat, lon in part] for part in parts]
    if "point" in gml.tag:
        return {"type": "MultiPoint", "coordinates": [point for line in lines for point in line]}
    return {"type": "MultiLineString", "coordinates": lines}
