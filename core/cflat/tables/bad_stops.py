"""A matrix's stops that cannot be used. Each keeps its place, so that the others' cells can."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

from cflat.errors import InputError
from cflat.metric.network import Network
from cflat.trips.query import Place, Waypoint, locator

Given = TypeVar("Given")
Result = TypeVar("Result")


class BadStop(NamedTuple):
    side: str  # origins or destinations
    position: int  # in that list
    error: InputError

    def named(self) -> InputError:
        """Return the error for a whole matrix."""
        self.error.args = (f"{self.side}.{self.position}: {self.error}",)
        return self.error


def or_error(convert: Callable[[Given], Result], stop: Given | InputError) -> Result | InputError:
    """Return the error in place of a bad stop, also if an earlier step has found it."""
    if isinstance(stop, InputError):
        return stop
    try:
        return convert(stop)
    except InputError as error:
        return error


def located(network: Network, stops: Sequence[Waypoint | InputError]) -> list[Place | InputError]:
    locate = locator(network, [stop for stop in stops if not isinstance(stop, InputError)])
    return [or_error(locate, stop) for stop in stops]
