"""The time zone of a feed's event, on a map that has several."""

from collections.abc import Collection, Iterable
from contextlib import suppress
from zoneinfo import ZoneInfo

from cflat.errors import InputError
from cflat_schemas import Disruption
from cflat_schemas.common import LatLon
from cflat_schemas.places import Area, Line, NamedStreet, OpenLr, Reference, Spot, Where
from cflat_services.transport.messages import Report


def zone_of_event(reports: Iterable[Report], among: Collection[str]) -> ZoneInfo | None:
    """Return the zone that an event begins in, if that is one of some."""
    from tzfpy import get_tz  # it holds the outlines of all zones

    for each in reports:
        if isinstance(each, Disruption) and (at := _start(each.where)):
            name = get_tz(at.lon, at.lat)
            return ZoneInfo(name) if name in among else None
    return None


def _start(where: Where | Reference) -> LatLon | None:
    match where:
        case Line(line=points) | Area(polygon=points) | Reference(points=points):
            return points[0]
        case Spot(point=point) | NamedStreet(near=point):
            return point
        case OpenLr(openlr=reference):
            from cflat.openlr.binary import read_reference

            with suppress(InputError):  # which the consumer reports
                return _start(
                    read_reference(reference) if isinstance(reference, str) else reference
                )
    return None
