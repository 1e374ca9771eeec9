"""Turns the stops of one request that are given by name into positions."""

from collections.abc import Iterable
from contextlib import suppress

from cflat.errors import InputError
from cflat.graph.position import Position
from cflat.names.place import NamedStop, Place, PlaceError, UnknownPlaceError
from cflat.trips.engine import Engine
from cflat.trips.query import Waypoint

GivenStop = Waypoint | NamedStop | Place


class NamedStops:
    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self._positions: dict[NamedStop, Position] = {}
        self.places: dict[str, Place] = {}  # what each name was taken for
        self.warnings: list[str] = []

    def waypoints(
        self, origin: GivenStop, via: Iterable[GivenStop], destination: GivenStop
    ) -> list[Waypoint]:
        return [
            self.waypoint(origin, "origin"),
            *(self.waypoint(stop, f"via.{index}") for index, stop in enumerate(via)),
            self.waypoint(destination, "destination"),
        ]

    def waypoint(self, stop: GivenStop, field: str = "") -> Waypoint:
        """An error begins with the `field` that holds the stop."""
        if isinstance(stop, NamedStop):
            return self._position(stop, field)
        return self._found_again(stop) if isinstance(stop, Place) else stop

    def _position(self, stop: NamedStop, field: str = "") -> Position:
        if stop not in self._positions:
            try:
                position, place, is_as_typed = self._locate(stop)
            except PlaceError as error:
                message = f"{field}: {error}" if field else str(error)
                raise type(error)(message, error.candidates) from None
            self._positions[stop], self.places[stop.place] = position, place
            if not is_as_typed:
                self.warnings.append(f"{stop.place!r} is taken for {place.label!r}")
            if place.warning:
                self.warnings.append(f"{stop.place!r}: {place.warning}")
        return self._positions[stop]

    def _found_again(self, place: Place) -> Position:
        """Take a search's result. If its label leads to it alone, the stop is on its street."""
        with suppress(InputError):
            again = self.engine.snapshot.gazetteer.place(place.label)
            if (again.lat, again.lon) == (place.lat, place.lon):
                return self._position(NamedStop(place.label))
        return Position(place.lat, place.lon)

    def _locate(self, stop: NamedStop) -> tuple[Position, Place, bool]:
        try:
            gazetteer = self.engine.snapshot.gazetteer
        except InputError as error:
            fault = f"{stop.place!r} is not a node id or a position, and {error}"
            raise UnknownPlaceError(fault) from None
        return gazetteer.locate(self.engine.network, stop)
