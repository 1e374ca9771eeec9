"""Turns the stops of one request that are given by name into positions."""

from contextlib import suppress

from cflat.errors import InputError
from cflat.graph.position import Position
from cflat.names.place import NamedStop, Place, PlaceError, UnknownPlaceError
from cflat.trips.engine import Engine


class NamedStops:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._positions: dict[NamedStop, Position] = {}
        self.places: dict[str, Place] = {}  # what each name was taken for
        self.warnings: list[str] = []

    def position(self, stop: NamedStop, field: str = "") -> Position:
        """An error begins with the `field` that holds the stop."""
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

    def found_again(self, place: Place) -> Position:
        """Take a search's result. If its label leads to it alone, the stop is on its street."""
        with suppress(InputError):
            again = self._engine.snapshot.gazetteer.place(place.label)
            if (again.lat, again.lon) == (place.lat, place.lon):
                return self.position(NamedStop(place.label))
        return Position(place.lat, place.lon)

    def _locate(self, stop: NamedStop) -> tuple[Position, Place, bool]:
        try:
            gazetteer = self._engine.snapshot.gazetteer
        except InputError as error:
            fault = f"{stop.place!r} is not a node id or a position, and {error}"
            raise UnknownPlaceError(fault) from None
        return gazetteer.locate(self._engine.network, stop)
