"""What a search finds, a stop that is given by name, and why a name may be refused."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, get_args

from cflat.errors import InputError
from cflat.graph.position import Approach, Position

# Their order is part of the store format. Addresses and crossings are not stored as places.
Kind = Literal["town", "district", "street", "station", "poi", "address", "crossing"]
KINDS: tuple[Kind, ...] = get_args(Kind)
TOWN, DISTRICT, STREET, STATION, POI = range(5)

MAX_TEXT_LENGTH = 256
DEFAULT_PLACES, MAX_PLACES = 10, 50  # that a search gives


@dataclass(frozen=True)
class Place:
    name: str
    kind: Kind
    lat: float
    lon: float
    label: str  # the name and the detail, which as a stop's name leads back here
    detail: str | None = None  # what tells it from its namesakes: the next three, as far as known
    street: str | None = None  # on which or by which it lies
    district: str | None = None
    town: str | None = None
    category: str | None = None  # as OpenStreetMap has it, like `supermarket` or `village`
    distance_m: float | None = None  # from the position that a search was to be near
    warning: str | None = None  # for a house number that the map lacks


@dataclass(frozen=True)
class NamedStop:
    """A stop by name, with the options of a `Position`."""

    place: str
    heading_deg: float | None = None
    approach: Approach | None = None

    def __post_init__(self) -> None:
        check_text(self.place)
        Position(0, 0, self.heading_deg, approach=self.approach)


class PlaceError(InputError):
    """A name does not say which place is meant. `candidates` are the likeliest, the best first."""

    def __init__(
        self, message: str, candidates: Sequence[Place] = (), field: str | None = None
    ) -> None:
        super().__init__(message)
        self.candidates, self.field = list(candidates), field


class UnknownPlaceError(PlaceError):
    """The map has nothing of that name."""

    code = "unknown_place"


class AmbiguousPlaceError(PlaceError):
    """The name fits several places."""

    code = "ambiguous_place"


def check_text(text: object) -> None:
    if not isinstance(text, str):
        raise InputError(f"{text!r} is not a name; give text")
    if len(text) > MAX_TEXT_LENGTH:
        raise InputError(f"a name has {len(text):,} characters, and the limit is {MAX_TEXT_LENGTH}")
