"""From a street's name and its crossings' to one stretch, or to a refusal with the candidates.

The names settle each other: of the streets that one may mean, only those count that meet the rest.
Nothing settles a name that stands alone, so a slip in that is refused.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import shapely

from cflat.errors import InputError
from cflat.incidents.matching.nearby import Plane, as_pairs
from cflat.incidents.matching.refusals import (
    DoubtfulError,
    NoMatchError,
    TooLargeError,
)
from cflat.incidents.matching.selection import Selection
from cflat.incidents.matching.street.crossings import crossing_at, crossings, grouped
from cflat.incidents.matching.street.layout import Layout
from cflat.incidents.matching.street.stretches import (
    END_M,
    Stretch,
    stretches,
    whole_street,
)
from cflat.incidents.matching.street.taking import take, take_whole
from cflat.metric.network import Network
from cflat.names.choice import MAX_CANDIDATES, listed
from cflat.names.gazetteer import Gazetteer, Street
from cflat.names.place import AmbiguousPlaceError, Place, PlaceError, UnknownPlaceError
from cflat.names.spelling import CLEAR_LEAD, LIKELY, MAJOR_WORD, SAME, SLIP, fold
from cflat.runtime.jit import Array
from cflat_schemas.places import NamedStreet

MOST_NAMES, MOST_CROSSINGS = 8, 12
MOST_STREET_ARCS = 200_000
ON_STREET_M = 30.0  # so near, `near` confirms a street

Rated = list[tuple[float, Street]]


class UnfitStreetError(PlaceError):
    """The map has the street, but not where it is said to be."""

    code = NoMatchError.code


class Option(NamedTuple):
    mismatch: float
    place: Place  # the street's
    stretch: Stretch
    warnings: tuple[str, ...]


def match_street(
    network: Network, gazetteer: Gazetteer, where: NamedStreet, both_directions: bool
) -> Selection:
    naming = _Naming(network, gazetteer, where)
    direction = None if both_directions else where.direction
    if where.from_ or where.to:
        option = naming.between()
        return take(option.stretch, option.place.name, direction, option.warnings)
    mismatch, found = naming.whole()
    taken = take_whole(naming.layout([found]), found.place.name, direction)
    return taken._replace(warnings=(*_taken_for(where.street, mismatch, found), *taken.warnings))


class _Naming:
    def __init__(self, network: Network, gazetteer: Gazetteer, where: NamedStreet) -> None:
        self._network, self._gazetteer, self._where = network, gazetteer, where
        self._near = (where.near.lat, where.near.lon) if where.near else None
        likely = self._likely("street", where.street, self._near)
        self._streets = [pair for pair in likely if len(pair[1].arcs)]
        self._footways = [each for _, each in _contenders(likely) if not len(each.arcs)]
        # A footpath's name must not close a road that is called nearly so.
        if not (self._streets and _is_close(self._streets[0][0], likely[0][0])):
            raise _for_pedestrians(likely[0][1], self._streets)
        self._plane = Plane(self._streets[0][1].place.lat, self._streets[0][1].place.lon)

    def layout(self, streets: Sequence[Street]) -> Layout:
        if sum(len(each.arcs) for each in streets) > MOST_STREET_ARCS:
            name = streets[0].place.name
            raise TooLargeError(f"{name} has over {MOST_STREET_ARCS:,} segments; give a line")
        return Layout(self._network, self._plane, [each.arcs for each in streets])

    def whole(self) -> tuple[float, Street]:
        streets = [each for _, each in _contenders(self._streets)]
        if self._streets[0][0] <= SAME:  # Route 9 is not number 9 of a street called Route
            streets = [each for each in streets if each.is_plain] or streets
        names = {fold(each.place.name) for each in streets}
        streets += [each for each in self._footways if fold(each.place.name) in names]
        if self._near and len(streets) > 1:
            streets = [streets[at] for at in self._nearest(list(map(self._shape, streets)))]
        if len(streets) > 1:
            places = [each.place for each in streets]
            remedy = "say which, or give `from`, `to` or `near`"
            raise _ambiguous("street", self._where.street, places, remedy)
        (street,) = streets
        if not len(street.arcs):
            raise _for_pedestrians(street, self._streets)
        is_pointed_at = self._near and self._away_m([self._shape(street)])[0] <= ON_STREET_M
        if not (street.is_plain or is_pointed_at):
            raise UnknownPlaceError(
                f"street: the map has no street {self._where.street!r}; for all of "
                f"{street.place.label!r} give that name, and for a part `from` and `to`",
                [street.place],
                "street",
            )
        return next(pair for pair in self._streets if pair[1] is street)

    def between(self) -> Option:
        options, refusals = list[Option](), list[tuple[float, InputError]]()
        names = _by_name(self._streets)[:MOST_NAMES]
        # Like East and West 42nd Street, for a stretch that has some of each
        tied = [_contenders(self._streets)] if len(names) > 1 else []
        for rated in *names, *tied:
            if not (options and tied and rated is tied[0]):
                try:
                    options += self._options(rated)
                except InputError as error:
                    refusals.append((rated[0][0], error))
        if not options:
            raise refusals[0][1]
        least = min(each.mismatch for each in options)
        for mismatch, refusal in refusals:  # a doubt about one street is no reason to take another
            is_doubt = isinstance(refusal, AmbiguousPlaceError | DoubtfulError)
            if is_doubt and _is_close(mismatch, least):
                raise refusal
        options = [each for each in options if _is_close(each.mismatch, least)]
        where = self._where
        if where.direction and len({id(each.stretch.street) for each in options}) == 1:
            # The street crosses on either side of the other, and only one is from there to here.
            onward = [each for each in options if each.stretch.sense(where.direction) > 0]
            options = onward if len(onward) == 1 and _share_a_crossing(options) else options
        if self._near and len(options) > 1:
            lines = [each.stretch.street.line(each.stretch.spine) for each in options]
            options = [options[at] for at in self._nearest(lines)]
        if len(options) == 1:
            return options[0]
        remedy = "give `near`" if where.from_ and where.to else "give `from` and `to`, or `near`"
        places = [self._middle(each) for each in options[:MAX_CANDIDATES]]
        told = listed([replace(each, label=f"{each.label} ({each.warning})") for each in places])
        raise AmbiguousPlaceError(f"the stretch may be {told}; {remedy}", places, "street")

    def _options(self, rated: Rated) -> list[Option]:
        """Take the streets of one name as one, since a street goes on into the next town."""
        where, mismatch, streets = self._where, rated[0][0], [each for _, each in rated]
        street, name = self.layout(streets), streets[0].place.name
        (starts, start_warnings), (ends, end_warnings) = (
            self._crossings(street, streets, field, text) if text else ([], ())
            for field, text in (("from", where.from_), ("to", where.to))
        )
        warnings = (*_taken_for(where.street, *rated[0]), *start_warnings, *end_warnings)
        warnings += tuple(
            f"{text!r} meets the street more than once; the crossing nearest the other is taken"
            for text, own, others in ((where.from_, starts, ends), (where.to, ends, starts))
            if where.from_ != where.to and _reached(street, own, others) > 1
        )
        if starts and ends:
            found = list(stretches(street, starts, ends))
        else:
            found = self._to_an_end(street, starts, ends)
        if not found:
            given = " and ".join(repr(text) for text in (where.from_, where.to) if text)
            raise NoMatchError(
                f"{name} has no stretch {'between' if starts and ends else 'beyond'} {given}"
            )
        return [Option(mismatch, _owner(streets, each), each, warnings) for each in found]

    def _to_an_end(self, street: Layout, starts: list[Array], ends: list[Array]) -> list[Stretch]:
        """With one crossing, the stretch runs to an end of the street, which a direction picks."""
        found, direction = list[Stretch](), self._where.direction
        for crossing in starts or ends:
            whole = whole_street(street, crossing[0])
            tips = [[whole.start], [whole.end]]
            if direction and (sense := whole.sense(direction)):
                tips = [tips[(sense > 0) == bool(starts)]]
            for tip in tips:
                pair = ([crossing], tip) if starts else (tip, [crossing])
                found += [each for each in stretches(street, *pair) if each.length_m > END_M]
        return found

    def _crossings(
        self, street: Layout, own: list[Street], field: str, text: str
    ) -> tuple[list[Array], tuple[str, ...]]:
        """Return each crossing's nodes, and a warning if the name is not as it was typed."""
        near = self._near or (own[0].place.lat, own[0].place.lon)
        likely = self._likely(field, text, near)
        names = {fold(each.place.name) for each in own}
        others = [pair for pair in likely if fold(pair[1].place.name) not in names]
        met = [(*pair, self._meetings(street, pair[1])) for pair in others]
        if not (met := [each for each in met if each[2]]):
            fault = f"no street called {text!r} meets {own[0].place.name}"
            raise UnfitStreetError(f"{field}: {fault}", field=field)
        met = [each for each in met if _is_close(each[0], met[0][0])]
        found = grouped(street, np.unique(np.concatenate([n for each in met for n in each[2]])))
        if len(found) > 1 and len({fold(each.place.name) for _, each, _ in met}) > 1:
            raise _ambiguous(field, text, [each.place for _, each, _ in met], "say which")
        if len(found) > MOST_CROSSINGS:
            raise DoubtfulError(f"{field}: {text!r} meets the street {len(found):,} times")
        return found, _taken_for(text, *met[0][:2])

    def _meetings(self, street: Layout, other: Street) -> list[Array]:
        if len(other.arcs):
            return crossings(street, self.layout([other]))
        return crossing_at(street, complex(self._plane.project(other.place.lat, other.place.lon)))

    def _likely(self, field: str, text: str, near: tuple[float, float] | None) -> Rated:
        """A name that the map has as it is typed is never taken for a slip."""
        rated = self._gazetteer.streets(text, near)
        is_known = bool(rated) and rated[0][0] <= SAME
        if likely := [pair for pair in rated if pair[0] < (SLIP if is_known else LIKELY)]:
            return likely
        places = [each.place for _, each in rated[:MAX_CANDIDATES]]
        places = places or self._gazetteer.search(text, near, MAX_CANDIDATES, "street")
        hint = f"did you mean {listed(places)}?" if places else "check the spelling"
        raise UnknownPlaceError(f"{field}: the map has no street {text!r}; {hint}", places, field)

    def _shape(self, street: Street) -> shapely.Geometry:
        if len(street.arcs):
            return shapely.multilinestrings(self.layout([street]).segments)
        return shapely.points(as_pairs(self._plane.project(street.place.lat, street.place.lon)))

    def _nearest(self, shapes: Sequence[shapely.Geometry]) -> list[int]:
        """Return which are not clearly further from `near` than another."""
        away_m = self._away_m(shapes)
        return np.flatnonzero(away_m <= 2 * away_m.min() + 1).tolist()

    def _away_m(self, shapes: Sequence[shapely.Geometry]) -> Array:
        assert self._near
        return shapely.distance(shapely.points(as_pairs(self._plane.project(*self._near))), shapes)

    def _middle(self, option: Option) -> Place:
        """Its position tells it from the others, as `near`."""
        lat, lon = self._plane.position(option.stretch.middle)
        extent = f"{option.stretch.length_m:,.0f} m around {lat:.4f},{lon:.4f}"
        return replace(option.place, lat=lat, lon=lon, warning=extent, distance_m=None)


def _is_close(mismatch: float, least: float) -> bool:
    """The name itself has no rivals but its namesakes."""
    return mismatch <= SAME if least <= SAME else mismatch < least + CLEAR_LEAD


def _taken_for(text: str, mismatch: float, street: Street) -> tuple[str, ...]:
    is_as_typed = street.is_plain and mismatch < MAJOR_WORD
    return () if is_as_typed else (f"{text!r} is taken for {street.place.label!r}",)


def _contenders(rated: Rated) -> Rated:
    return [pair for pair in rated if _is_close(pair[0], rated[0][0])]


def _by_name(rated: Rated) -> list[Rated]:
    """A town after the name has made its namesakes elsewhere fit worse, and they are dropped."""
    names = defaultdict[tuple[str, ...], Rated](list)
    for pair in rated:
        names[fold(pair[1].place.name)].append(pair)
    return list(map(_contenders, names.values()))


def _reached(street: Layout, crossings: list[Array], others: list[Array]) -> int:
    if len(crossings) < 2 or not others:
        return 0
    away_m = street.distances_m(np.concatenate(others))
    return sum(bool(np.isfinite(away_m[each]).any()) for each in crossings)


def _share_a_crossing(options: Sequence[Option]) -> bool:
    nodes = [{*each.stretch.start.tolist(), *each.stretch.end.tolist()} for each in options]
    return bool(set.intersection(*nodes))


def _owner(streets: Sequence[Street], found: Stretch) -> Place:
    arcs = found.street.arcs[np.isin(found.street.tail, found.spine)]
    return max(streets, key=lambda each: np.isin(arcs, each.arcs).sum()).place


def _for_pedestrians(street: Street, others: Rated) -> InputError:
    message = f"street: {listed([street.place])} is open to none of the vehicles"
    return UnfitStreetError(message, [each.place for _, each in others[:MAX_CANDIDATES]], "street")


def _ambiguous(field: str, text: str, places: Sequence[Place], remedy: str) -> InputError:
    message = f"{field}: {text!r} may be {listed(places)}; {remedy}"
    return AmbiguousPlaceError(message, places[:MAX_CANDIDATES], field)
