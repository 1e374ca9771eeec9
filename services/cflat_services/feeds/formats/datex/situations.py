"""Situations. Each of their records is an event, with a place and a validity of its own."""

from collections.abc import Iterator
from datetime import datetime
from functools import partial
from typing import NamedTuple
from xml.etree.ElementTree import Element

from cflat_schemas import Cleared, Speed
from cflat_services.feeds import schedule
from cflat_services.feeds.document import Document
from cflat_services.feeds.fields import parse_stamp
from cflat_services.feeds.formats.datex import effects, validity
from cflat_services.feeds.formats.datex.elements import (
    child,
    every,
    first,
    is_true,
    kind,
    moment,
    number,
    text,
    word,
    words,
)
from cflat_services.feeds.formats.datex.locations import Location, locations
from cflat_services.feeds.impacts import (
    EITHER_WAY,
    NO_DIRECTION,
    NO_EFFECT,
    ON_A_RAMP,
    ONLY_A_RISK,
    Impact,
    part_id,
)
from cflat_services.feeds.reading import Format, Reading, Skip, Unplaced
from cflat_services.transport.messages import Report

LOWEST_LIMIT_KMH = 5  # Spain writes 1 for motorways
NO_REAL_LIMIT = f"its speed limit is under {LOWEST_LIMIT_KMH} km/h, which no sign shows"
NOT_REAL = "it is a test or an exercise"
NOT_APPROVED = "it is only requested or planned"
SUPERSEDED = "the document has a newer version of it"
ONLY_FOR_DISPLAY = "it closes a road, and its only coordinates are meant for display"
PART_LACKING = "a part of its place has no coordinates, and is left out"


class Listed(NamedTuple):
    """A record, and what its situation says of it."""

    record: Element
    siblings: effects.Siblings
    is_real: bool


def _recognises(document: Document) -> bool:
    marks = ("datex2.eu/", "d2LogicalModel", "SituationPublication")
    return document.is_xml and any(mark in document.opening for mark in marks)


def _read(document: Document, reading: Reading) -> None:
    root = document.xml()
    exchange = first(root, "exchange", "exchangeinformation")
    ended = every(root, "elementreference")
    payloads = every(root, "payloadpublication", "payload") or ([root] if kind(root) else [])
    publications = [each for each in payloads if kind(each) in ("situationpublication", "")]
    is_sign_of_life = not payloads and (is_true(exchange, "keepalive") or bool(ended))
    if not (publications or is_sign_of_life):
        raise document.error("DATEX II needs a SituationPublication, and this has none")
    reading.lists_changes = is_sign_of_life or _lists_changes(exchange)
    has_whole_situations = word(exchange, "updatemethod").startswith("all")

    listed = list[Listed]()
    for situation in (each for some in publications for each in some.findall("situation")):
        records = situation.findall("situationrecord")
        siblings = effects.Siblings.of([each for each in records if not _has_ended(each)])
        is_real = word(child(situation, "headerinformation"), "informationstatus") in ("real", "")
        listed += [Listed(record, siblings, is_real) for record in records]
        if name := situation.get("id", "").strip():
            reading.groups |= {each.get("id", "").strip(): name for each in records}
            if has_whole_situations:
                reading.whole_groups.add(name)
    published_at = parse_stamp(text(root, "publicationtime")) or reading.context.now
    reading.add_events(
        _newest(listed, reading),
        lambda each: each.record.get("id"),
        partial(_reports, reading, published_at),
    )
    # Version 3 ends a record, or a whole situation, by reference.
    ended = [each for each in ended if word(each, "managementstatus") in ("closed", "cancelled")]
    reading.add_events(
        ended,
        lambda each: child(each, "reference", "versionedreference").get("id"),
        lambda _, name: [Cleared(id=name, source=reading.source, cleared=True)],
    )
    reading.whole_groups |= {each.get("id", "") for some in ended for each in some} - {""}


def _lists_changes(exchange: Element) -> bool:
    """A client that pulls gets a snapshot, whatever else the exchange says."""
    protocol = word(exchange, "codedexchangeprotocol")
    if protocol.startswith("snapshot") or word(exchange, "operatingmode") == "operatingmode3":
        return False
    return protocol.startswith("delta") or word(exchange, "updatemethod").endswith("update")


def _newest(listed: list[Listed], reading: Reading) -> list[Listed]:
    def version(record: Element) -> tuple[int, float]:
        written, written_at = record.get("version", ""), _version_time(record)
        counted = int(written) if written.isdecimal() and len(written) < 20 else 0
        return counted, written_at.timestamp() if written_at else 0

    newest = dict[object, Listed]()
    for each in listed:
        key = each.record.get("id") or each.record
        if key in newest:
            reading.skips[SUPERSEDED] += 1
        if key not in newest or version(each.record) >= version(newest[key].record):
            newest[key] = each
    return list(newest.values())


def _version_time(record: Element) -> datetime | None:
    return parse_stamp(text(record, "situationrecordversiontime"))


def _has_ended(record: Element) -> bool:
    life_cycle = first(child(record, "management"), "lifecyclemanagement")
    return (
        any(is_true(life_cycle, name) for name in ("end", "cancel"))
        or word(child(record, "validity"), "validitystatus") == "suspended"
        or word(record, "operatoractionstatus") in ("beingterminated", "rejected")
    )


def _reports(
    reading: Reading, published_at: datetime, listed: Listed, name: str
) -> Iterator[Report]:
    record, siblings, is_real = listed
    reading.updated_at[name] = updated_at = _version_time(record)
    if _has_ended(record):
        yield Cleared(id=name, source=reading.source, cleared=True, updated_at=updated_at)
        return
    if not is_real:
        raise Skip(NOT_REAL)
    _require_decided(record, reading, published_at)
    effects.require_all_vehicles(record)
    notes = list[str]()
    limit = _limit(record)
    impact = limit or effects.impact(record, siblings, notes.append)
    places = _places(record, impact is Impact.CLOSED, notes)
    timing = validity.timing(child(record, "validity"), reading, name)
    delay_s = (number(child(record, "impact"), "delaytimevalue") or 0) / len(places)
    for index, location in enumerate(places):
        where = location.where
        yield reading.disruption(
            part_id(name, index),
            timing,
            _description(record, location),
            where=where,
            both_directions=location.is_both_ways,
            effect=impact.effect(where, delay_s) if isinstance(impact, Impact) else impact,
            updated_at=updated_at,
        )
    for note in dict.fromkeys(notes):
        reading.note(name, note)


def _require_decided(record: Element, reading: Reading, published_at: datetime) -> None:
    if word(record, "probabilityofoccurrence") == "riskof":
        raise Skip(ONLY_A_RISK)
    when, clock = child(record, "validity"), partial(schedule.local, context=reading.context)
    # One that is planned counts from its start, unless that passes and it is planned still.
    is_overdue = clock(moment(when, "overallstarttime") or published_at) <= clock(published_at)
    is_planned = is_overdue and word(when, "validitystatus") == "planned"
    if is_planned or word(record, "operatoractionstatus") == "requested":
        raise Skip(NOT_APPROVED)


def _limit(record: Element) -> Speed | None:
    if kind(record) != "speedmanagement":
        return None
    limit_kmh = number(record, "temporaryspeedlimit") or 0
    if limit_kmh <= 0 or word(record, "complianceoption") == "advisory":
        raise Skip(NO_EFFECT)
    if limit_kmh < LOWEST_LIMIT_KMH:
        raise Skip(NO_REAL_LIMIT)
    return Speed(type="speed", kmh=limit_kmh, limit=True)


def _places(record: Element, closes: bool, notes: list[str]) -> list[Location]:
    stated = words(record, "applicablefortrafficdirection")
    found, lacking = locations(effects.location_of(record), stated)
    # By their definitions, these are about both directions.
    is_whole_road = effects.constriction(record) in ("roadblocked", "roadpartiallyobstructed")
    alternates = effects.measure(record) == "singlealternatelinetraffic"
    places, cause = list[Location](), ""
    for each in found:
        if alternates or (is_whole_road and not each.directions):
            each = each._replace(directions={"both"})
        is_unclear = each.has_no_heading and not each.is_both_ways
        if each.is_beside and not each.is_traced:
            cause = ON_A_RAMP
        elif closes and each.is_rough:
            cause = ONLY_FOR_DISPLAY
        elif closes and is_unclear and each.directions:
            cause = NO_DIRECTION
        else:
            places.append(each)
            notes += [EITHER_WAY] * is_unclear
    if not places:
        raise Unplaced(cause)
    notes += [PART_LACKING] * bool(closes and (lacking or cause))
    return places


def _description(record: Element, location: Location) -> str:
    comments = [
        text(each, "comment")
        for each in record.findall("generalpubliccomment")
        if word(each, "commenttype") != "internalnote"
    ]
    types = [(each.text or "").strip() for each in record if each.tag.endswith("type")]
    return ": ".join(filter(None, [location.where.road, "; ".join(comments or types)]))


FORMAT = Format("DATEX II", "datex", _recognises, _read)
