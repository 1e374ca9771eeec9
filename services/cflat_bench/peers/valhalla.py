"""Valhalla's contenders. Live speeds go into its traffic extract, a tar file that it maps."""

import json
import math
import struct
import sys
import tarfile
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from cflat.errors import InputError
from cflat_bench.osrm import LatLon
from cflat_bench.peers.contender import JAM_KMH, Change, Contender, Jam, PeerTrip
from cflat_bench.programs import run_step

# From Valhalla's traffictile.h. A tile is a header, which opens with its id, and a word per edge.
TILE_HEADER = struct.Struct("<Q24x")
EDGE_WORD = struct.Struct("<Q")
UNKNOWN_SPEED = 127
WHOLE_EDGE = 255
TILE_BITS = 25  # of an edge's id. The rest number it within its tile.

NO_ROUTE_CODES = {170, 171, 442}  # unconnected regions, no road nearby, no path
NOW, DEPART_AT = 0, 1


def require_valhalla() -> None:
    if find_spec("valhalla") is None or find_spec("valhalla._valhalla") is None:
        raise InputError(
            "the comparison needs pyvalhalla, whose wheels are for Python 3.12 and later; "
            "there, run `pip install pyvalhalla`"
        )


def contenders(path: Path, folder: Path) -> Iterator[Contender]:
    router = Valhalla(path, folder)
    known = version("pyvalhalla"), router.steps
    change = Change("a write to its traffic extract", router.ready)
    # Only a trip with a time meets live speeds.
    yield Contender("Valhalla", *known, router.timeless_s, None)
    yield Contender("Valhalla with a departure", *known, partial(router.timed_s, False), change)
    yield Contender(
        "Valhalla with a departure, bidirectional", *known, partial(router.timed_s, True), None
    )


class TrafficExtract:
    def __init__(self, path: Path) -> None:
        self._path, self._first_word = path, dict[int, int]()
        with tarfile.open(path) as tar, path.open("rb") as file:
            for tile in tar:
                if tile.name.endswith(".gph"):
                    file.seek(tile.offset_data)
                    (tile_id,) = TILE_HEADER.unpack(file.read(TILE_HEADER.size))
                    self._first_word[tile_id] = tile.offset_data + TILE_HEADER.size

    def set_speed(self, edges: Sequence[int], kmh: float) -> None:
        speed = round(kmh / 2)
        # Seven bits each for the whole edge and its three parts, and then where the first ends.
        word = speed | speed << 7 | UNKNOWN_SPEED << 14 | UNKNOWN_SPEED << 21 | WHOLE_EDGE << 28
        with self._path.open("r+b") as file:
            for edge in edges:
                number, tile_id = divmod(edge, 1 << TILE_BITS)
                file.seek(self._first_word[tile_id] + number * EDGE_WORD.size)
                file.write(EDGE_WORD.pack(word))


class Valhalla:
    """Its default settings and `auto` costing, with no database of borders or time zones."""

    def __init__(self, path: Path, folder: Path) -> None:
        import valhalla

        folder.mkdir(parents=True)
        settings, traffic = folder / "valhalla.json", folder / "traffic.tar"
        config = valhalla.get_config(tile_extract="", tile_dir="")
        config["mjolnir"] |= {
            "tile_dir": str(folder / "tiles"),
            "tile_extract": str(folder / "tiles.tar"),
            "traffic_extract": str(traffic),
            **{name: str(folder / "absent") for name in ("admin", "timezone", "landmarks")},
        }
        settings.write_text(json.dumps(config))
        build = valhalla.PYVALHALLA_DIR / "bin" / "valhalla_build_tiles"
        pack = sys.executable, "-P", "-m", "valhalla.valhalla_build_extract", "--with-traffic"
        self.steps = [
            run_step(build.name, build, "-c", settings, path.absolute()),
            run_step("valhalla_build_extract", *pack, "-c", settings),
        ]
        self._actor, self._error = valhalla.Actor(settings), valhalla.ValhallaError
        self._traffic = TrafficExtract(traffic)

    def timeless_s(self, trip: PeerTrip) -> float:
        return self._duration_s(trip)

    def timed_s(self, bidirectional: bool, trip: PeerTrip) -> float:
        when: dict[str, Any] = {"type": NOW}
        if trip.depart_at:
            when = {"type": DEPART_AT, "value": trip.depart_at.isoformat(timespec="minutes")}
        return self._duration_s(trip, date_time=when, prioritize_bidirectional=bidirectional)

    def ready(self, jam: Jam) -> Callable[[], object]:
        """Find the road's edges beforehand, as a supplier of traffic does."""
        lat, lon = jam.trip.origin
        question = {"locations": [{"lat": lat, "lon": lon}], "costing": "auto", "verbose": True}
        (found,) = self._actor.locate(question)
        edges = [edge["edge_id"]["value"] for edge in found["edges"] or ()]
        return partial(self._traffic.set_speed, edges, JAM_KMH)

    def drive(self, origin: LatLon, destination: LatLon) -> tuple[float, str] | None:
        """Return the duration and the geometry, as a polyline of six digits."""
        route = self._route(PeerTrip(origin, destination, None))
        return route and (route["summary"]["time"], route["legs"][0]["shape"])

    def _duration_s(self, trip: PeerTrip, **options: Any) -> float:
        route = self._route(trip, **options)
        return route["summary"]["time"] if route else math.nan

    def _route(self, trip: PeerTrip, **options: Any) -> Any:
        """The reply has the whole geometry, and no instructions."""
        locations = [{"lat": lat, "lon": lon} for lat, lon in trip[:2]]
        question = {"locations": locations, "costing": "auto", "directions_type": "none"}
        try:
            return self._actor.route(question | options)["trip"]
        except self._error as error:
            if error.code in NO_ROUTE_CODES:
                return None
            raise InputError(f"Valhalla refused a trip ({error}); try a smaller map") from None
