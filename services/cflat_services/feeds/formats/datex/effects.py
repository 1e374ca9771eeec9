"""What a record does to traffic. To close a road, it must say so of all lanes and vehicles."""

from collections.abc import Callable
from typing import NamedTuple
from xml.etree.ElementTree import Element

from cflat_services.feeds.formats.datex import validity
from cflat_services.feeds.formats.datex.elements import child, every, kind, number, word, words
from cflat_services.feeds.formats.datex.locations import is_beside
from cflat_services.feeds.impacts import (
    LANES_OPEN,
    NO_EFFECT,
    ON_A_RAMP,
    SOME_VEHICLES,
    UNREAD_HOURS,
    Impact,
)
from cflat_services.feeds.reading import ForSomeVehicles, Skip, Unplaced

A_DIVERSION = "a diversion changes no travel time"
NOT_FOR_CARS = "it is on a cycle track or a footpath"
CROSSES_OVER = "its carriageway is closed, but traffic crosses to the other, so it is only slowed"
SOME_LANES_LEFT = "it is given as closed, but not in all of its lanes, so it is only slowed"
NO_LANE_LEFT = "no lane is fully open, but it is not given as closed, so it is only slowed"
TOLD_ELSEWHERE = (
    "it is given as blocked, but another record tells for whom and when, so it is only slowed"
)

# A cause stands for a record that is left out.
MEASURES: dict[str, Impact | str] = {
    "roadclosed": Impact.CLOSED,
    "carriagewayclosures": Impact.CLOSED,
    "closedpermanentlyforthewinter": Impact.CLOSED,
    "overnightclosures": Impact.CLOSED,
    "donotuseentry": Impact.CLOSED,
    "donotuseexit": Impact.CLOSED,
    "laneclosures": Impact.LANES_CLOSED,
    "donotusespecifiedlanesorcarriageways": Impact.LANES_CLOSED,
    "intermittentshorttermclosures": Impact.LANES_CLOSED,
    "contraflow": Impact.LANES_CLOSED,
    "narrowlanes": Impact.ROADWORK,
    "singlealternatelinetraffic": Impact.ALTERNATING,
    "temporarytrafficlights": Impact.ALTERNATING,
    "trafficbeingmanuallydirected": Impact.ALTERNATING,
    "convoyservice": Impact.ALTERNATING,
    "rollingroadblock": Impact.JAM,
    "trafficheld": Impact.STANDSTILL,
    "bridgeswinginoperation": Impact.STANDSTILL,
    "heightrestrictioninoperation": SOME_VEHICLES,
    "weightrestrictioninoperation": SOME_VEHICLES,
    "lanesdeviated": LANES_OPEN,
    "newroadworkslayout": LANES_OPEN,
    "roadcleared": LANES_OPEN,
}
JAMS = {
    "stationarytraffic": Impact.STANDSTILL,
    "queuingtraffic": Impact.HEAVY_JAM,
    "heavytraffic": Impact.LIGHT_JAM,
}
# By how a record's type ends, or the cause of a generic one
KINDS = {
    "accident": Impact.ACCIDENT,
    "works": Impact.ROADWORK,
    "roadmaintenance": Impact.ROADWORK,
    "obstruction": Impact.HAZARD,
    "roadconditions": Impact.HAZARD,
    "roadsurfaceconditions": Impact.HAZARD,
    "abnormaltraffic": Impact.JAM,
}

_MEASURE_TYPES = (
    "roadorcarriagewayorlanemanagementtype",
    "generalnetworkmanagementtype",
    "reroutingmanagementtype",
    "networkmanagementtype",  # version 1's, as TomTom writes it
)
_ALL_LANES = "alllanescompletecarriageway"
_CARS = {"anyvehicle", "car", "passengercar", "carorlightvehicle"}
_NOT_FOR_DRIVING = {
    *("hardshoulder", "emergencylane", "verge", "centralreservation", "layby", "escapelane"),
    *("buslane", "busstop", "cyclelane", "setdownarea"),
}


class Siblings(NamedTuple):
    """What the records of a situation say about one another."""

    has_closure: bool
    has_contraflow: bool

    @classmethod
    def of(cls, records: list[Element]) -> "Siblings":
        measures = {measure(each) for each in records}
        opened = (each for each in records if measure(each).startswith("use"))
        return cls(
            any(MEASURES.get(each) is Impact.CLOSED for each in measures),
            bool(measures & {"contraflow", "tidalflowlaneinoperation"})
            or any(_lanes(each) & {"tidalflowlane", "opposinglanes"} for each in opened),
        )


def location_of(record: Element) -> Element:
    return child(record, "locationreference", "groupoflocations")


def measure(record: Element) -> str:
    return (child(record, *_MEASURE_TYPES).text or "").strip().lower()


def constriction(record: Element) -> str:
    """Version 2 has it in the record's `impact`, and version 3 beside that."""
    return word(record, "trafficconstrictiontype")


def require_all_vehicles(record: Element) -> None:
    """Each `forVehiclesWithCharacteristicsOf` is a group, and all within one must be met."""
    groups = record.findall("forvehicleswithcharacteristicsof")
    is_for_all = not groups or any(map(_has_every_car, groups))
    traffic = words(record, "applicablefortraffictype")
    if not is_for_all or (traffic and "throughtraffic" not in traffic):
        raise ForSomeVehicles(SOME_VEHICLES)
    carriageways = words(location_of(record), "carriageway")
    if carriageways and carriageways <= {"cycletrack", "footpath"}:
        raise Skip(NOT_FOR_CARS)


def _has_every_car(group: Element) -> bool:
    """Its types are alternatives. Where no car may go, a van or a lorry hardly may."""
    types = words(group, "vehicletype")
    others = (each for each in group if each.tag != "vehicletype")
    is_narrowed = any("".join(each.itertext()).strip() for each in others)
    return not is_narrowed and (not types or bool(types & _CARS))


def impact(record: Element, siblings: Siblings, note: Callable[[str], None]) -> Impact:
    stated = _stated(record)
    if stated is Impact.LANES_CLOSED and _leaves_no_lane(record):
        note(NO_LANE_LEFT)
    if stated is not Impact.CLOSED:
        return stated
    if doubt := _doubt(record, siblings):
        note(doubt)
        return Impact.LANES_CLOSED
    is_for_through_traffic = words(record, "applicablefortraffictype") == {"throughtraffic"}
    return Impact.LOCAL_ACCESS if is_for_through_traffic else Impact.CLOSED


def _stated(record: Element) -> Impact:
    lanes, figures, action = _lanes(record), child(record, "impact"), measure(record)
    restricted = number(figures, "numberoflanesrestricted")
    is_off_the_road = bool(lanes) and lanes <= _NOT_FOR_DRIVING and not restricted
    if action in ("donotuseentry", "donotuseexit") and not is_beside(location_of(record)):
        raise Unplaced(ON_A_RAMP)
    shuts_lanes = action == "laneclosures" or constriction(record) == "lanesblocked"
    if shuts_lanes and _leaves_no_lane(record):
        return Impact.CLOSED
    if action == "donotusespecifiedlanesorcarriageways" and _ALL_LANES in lanes:
        return Impact.CLOSED
    if kind(record) == "reroutingmanagement" and action not in MEASURES:
        raise Skip(A_DIVERSION)
    is_blocked = constriction(record) in ("roadblocked", "carriagewayblocked")
    is_impassable = word(record, "drivingconditiontype") == "impossible"
    if action not in MEASURES and (is_blocked or is_impassable):
        return Impact.CLOSED

    found = MEASURES.get(action) or _by_kind(record)
    if found in (Impact.ROADWORK, Impact.HAZARD, NO_EFFECT) and not action:
        if restricted or (constriction(record) and not is_off_the_road):
            return Impact.LANES_CLOSED
        if restricted == 0 and found is Impact.ROADWORK:
            found = LANES_OPEN
    if is_off_the_road and found in (Impact.ROADWORK, Impact.HAZARD, Impact.LANES_CLOSED):
        found = LANES_OPEN
    if isinstance(found, Impact):
        return found
    if found == SOME_VEHICLES:
        raise ForSomeVehicles(found)
    if number(figures, "delaytimevalue"):
        return Impact.JAM
    raise Skip(found)


def _leaves_no_lane(record: Element) -> bool:
    """A lane that is only narrowed doesn't count as operational either."""
    figures = child(record, "impact")
    restricted = number(figures, "numberoflanesrestricted")
    return number(figures, "numberofoperationallanes") == 0 and restricted != 0


def _by_kind(record: Element) -> Impact | str:
    name = kind(record)
    if name == "genericsituationrecord":
        name = word(child(record, "cause"), "causetype")
    found = next((each for ending, each in KINDS.items() if name.endswith(ending)), None)
    if found is Impact.JAM:
        return JAMS.get(word(record, "abnormaltraffictype"), found)
    if found is Impact.ACCIDENT and word(record, "severity") in ("high", "highest"):
        return Impact.MAJOR_ACCIDENT
    return found or NO_EFFECT


def _doubt(record: Element, siblings: Siblings) -> str | None:
    """Return why a record that says `closed` may yet let traffic pass."""
    lanes, figures, action = _lanes(record), child(record, "impact"), measure(record)
    lanes_left = number(figures, "numberofoperationallanes")
    if lanes_left or number(figures, "capacityremaining"):
        return SOME_LANES_LEFT
    if lanes and _ALL_LANES not in lanes and lanes_left is None:
        total = number(figures, "originalnumberoflanes")
        total = total or number(location_of(record), "originalnumberoflanes")
        if not total or len(lanes - _NOT_FOR_DRIVING) < total:
            return SOME_LANES_LEFT
    if action not in MEASURES and siblings.has_closure:
        return TOLD_ELSEWHERE
    is_one_carriageway = action != "roadclosed" and constriction(record) != "roadblocked"
    if is_one_carriageway and siblings.has_contraflow and not is_beside(location_of(record)):
        return CROSSES_OVER
    when = child(record, "validity")
    lacks_hours = action == "overnightclosures" and not validity.has_hours(when)
    return UNREAD_HOURS if lacks_hours or validity.has_unknown_days(when) else None


def _lanes(record: Element) -> set[str]:
    """Version 3 has a lane's use and number in elements of their own."""
    location = location_of(record)
    numbered = (each for each in every(location, "lane") if not word(each, "laneusage"))
    numbers = {f"lane{found}" for each in numbered if (found := word(each, "lanenumber"))}
    return words(location, "lane", "laneusage") | numbers
