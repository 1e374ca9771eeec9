"""Files as users have them, turned into the system's own types."""

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from cflat.network.roads import Roads

__all__ = ["read_network"]


def read_network(path: Path, nodes: Path | None = None) -> "Roads":
    """Read a .tpgr or an edges CSV, with coordinates from a nodes CSV where one is given."""
    # Imported late, so that a reader of plain text doesn't wait for numba.
    from cflat.importers.network import read_roads

    return read_roads(path, nodes)
