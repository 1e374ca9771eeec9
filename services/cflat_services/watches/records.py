"""A watched trip as bytes, for Redis and the store.

A record has its format, what was told and each timetable's numbers, a line each, and then all their
passages. Formats 1 and 2 held one leg, and lacked the first line.
"""

import json
import math
from itertools import accumulate, pairwise

import numpy as np
from pydantic import BaseModel

from cflat.stops.snapping import Snap
from cflat.trips.kept import Searched
from cflat.trips.timetable import PASSAGE, Timetable
from cflat.trips.visits import Visit
from cflat_schemas import Request
from cflat_services.watches.watch import (
    NO_ROUTE,
    UNSURVEYED,
    Flaws,
    StoredNetwork,
    Told,
    ToldLeg,
    Watch,
)

FORMAT = b"3"


def record_of(watch: Watch) -> bytes:
    told = watch.told.model_dump_json(exclude_defaults=True)
    numbers = json.dumps([(*each[:4], len(each.passages), *each[5:]) for each in watch.timetables])
    passages = b"".join([each.passages.tobytes() for each in watch.timetables])
    return b"\n".join([FORMAT, told.encode(), numbers.encode(), passages])


def watch_of(record: bytes) -> Watch:
    """Raise ValueError or TypeError for what is no record of a known format."""
    if record.startswith(b"{"):
        return _of_one_leg(record)
    form, told_text, numbers, content = record.split(b"\n", 3)
    if form != FORMAT:
        raise ValueError(f"its format is {form[:20]!r}; upgrade cflat")
    told, passages = Told.model_validate_json(told_text), np.frombuffer(content, PASSAGE)
    counted = [Timetable(*each) for each in json.loads(numbers)]  # with counts for passages
    firsts = [0, *accumulate(int(each.passages) for each in counted)]
    if not 0 < len(counted) == len(told.legs) or firsts[-1] != len(passages):
        raise ValueError("its timetables don't fit its legs")
    timetables = tuple(
        each._replace(passages=passages[first:end].copy())
        for each, (first, end) in zip(counted, pairwise(firsts), strict=True)
    )
    return Watch(told, timetables, (UNSURVEYED,) * len(timetables))


class _ToldOfOneLeg(BaseModel):
    request: Request
    network: StoredNetwork
    traffic: int
    start: Snap
    end: Snap
    arrive_s: float
    stops_short: bool
    give_up_s: float
    format: int = 1


def _of_one_leg(record: bytes) -> Watch:
    told_text, numbers, content = record.split(b"\n", 2)
    old = _ToldOfOneLeg.model_validate_json(told_text)
    timetable = Timetable(**json.loads(numbers), passages=np.frombuffer(content, PASSAGE).copy())
    depart_s, ends = timetable.depart_s, (old.start, old.end)
    flaws = Flaws(stops_short=old.stops_short) if old.arrive_s < math.inf else NO_ROUTE
    # A trip of one search never keeps its path, so nothing reads the distance.
    searched = Searched(None, old.start.stop, depart_s, old.arrive_s - depart_s, 0.0, math.nan)
    told = Told(
        request=old.request,
        network=old.network,
        legs=(ToldLeg(0, Visit(), ends, old.arrive_s, flaws, searched, old.traffic),),
        depart_s=depart_s,
        give_up_s=old.give_up_s,
        numbers_copies=old.format == 1,
    )
    return Watch(told, (timetable,), (UNSURVEYED,))
