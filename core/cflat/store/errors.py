"""The failures of a store that a caller can do something about."""

from cflat.errors import StoreError


class ConflictError(StoreError):
    """Another process wrote first."""


class DamagedError(StoreError):
    """The store answered, but a file is missing or is not what was written."""

    def __init__(self, path: str, fault: str, tag: str | None = None) -> None:
        super().__init__(f"{path} {fault}; for the remedy, run: cflat verify")
        self.path, self.fault = path, fault
        self.tag = tag  # with which the file can be replaced
