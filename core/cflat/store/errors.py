"""The failures of a store that a caller can do something about."""

from collections.abc import Iterable
from typing import Self

from cflat.errors import InputError, StoreError


class UnknownVehicleError(InputError):
    """The store was not imported for a vehicle."""

    code = "unknown_vehicle"

    @classmethod
    def among(cls, name: object, known: Iterable[str]) -> Self:
        return cls(f"the store has no vehicle {name!r}; it has {', '.join(known)}")


class ConflictError(StoreError):
    """Another process wrote first."""


class DamagedError(StoreError):
    """The store answered, but a file is missing or is not what was written."""

    def __init__(self, path: str, fault: str, tag: str | None = None) -> None:
        super().__init__(f"{path} {fault}; for the remedy, run: cflat verify")
        self.path, self.fault = path, fault
        self.tag = tag  # with which the file can be replaced
