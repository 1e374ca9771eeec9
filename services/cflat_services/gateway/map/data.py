"""What the page asks about the network. Page and server ship together, so this is no public API."""

from typing import Annotated, Any

from fastapi import APIRouter, Depends, HTTPException, Path, Query, Response
from fastapi.responses import JSONResponse

from cflat.graph.adjacency import NO_NODE
from cflat.graph.clock import EARLIEST_S, LATEST_S, now_s
from cflat.metric.disruption import Matched
from cflat.store.errors import UnknownVehicleError
from cflat.store.store import Store
from cflat_services.gateway.map.districts import District
from cflat_services.gateway.map.labels import Label, labels
from cflat_services.gateway.map.scene import Conditions, Scene, Stage
from cflat_services.gateway.map.side_streets import side_streets
from cflat_services.gateway.map.tiles import MAX_ZOOM, Tiles
from cflat_services.transport.bus import Bus

Zoom = Annotated[int, Path(ge=1, le=MAX_ZOOM)]
Place = Annotated[int, Path(ge=-(2**MAX_ZOOM), le=2**MAX_ZOOM)]
NodeId = Annotated[int, Query(ge=-(2**63), lt=2**64)]
Latitude = Annotated[float, Query(ge=-90, le=90)]
Longitude = Annotated[float, Query(ge=-180, le=180)]
GENERATED = "generated city", "generated country"  # how the source of such a network begins


async def _instant_s(
    at_s: Annotated[float | None, Query(ge=EARLIEST_S, le=LATEST_S)] = None,
) -> float:
    return now_s() if at_s is None else at_s


Instant = Annotated[float, Depends(_instant_s)]


def data_routes(store: Store, bus: Bus) -> APIRouter:
    router, stage = APIRouter(prefix="/map"), Stage(store, bus)

    def drawn(key: str) -> tuple[Scene, Tiles]:
        """A request names its network, so a page never mixes the lines of two."""
        scene = stage.scene()
        if scene.key != key:
            raise HTTPException(404, "the network has been replaced; load the page again")
        if scene.tiles is None:
            raise HTTPException(404, "the network has no coordinates")
        return scene, scene.tiles

    def conditions(scene: Scene, vehicle: str | None) -> Conditions:
        try:
            return stage.conditions(scene, vehicle)
        except UnknownVehicleError as error:
            raise HTTPException(404, str(error)) from None

    @router.get("/about")
    def about() -> dict[str, Any]:
        scene = stage.scene()
        told = {"source", "nodes", "arcs", "timezone", "other_timezones", "speeds"}
        return scene.info.model_dump(include=told) | {
            "key": scene.key,
            "is_generated": scene.info.source.startswith(GENERATED),
            "is_openstreetmap": bool(scene.network.ways and scene.network.ways.is_openstreetmap),
            "has_ways": scene.network.ways is not None,
            "has_water": scene.info.water is not None,
            "has_districts": scene.info.places is not None,
            "coverage": scene.learned and scene.learned.coverage,
            "vehicles": [each.vehicle for each in scene.vehicles],
            "bounds": scene.tiles and scene.tiles.bounds,
            "stops": scene.first_stops,
            "now_s": now_s(),
        }

    @router.get("/holding")
    def holding(at_s: Instant) -> list[tuple[str, str]]:
        """Of the disruptions that repeat, give the source and id of each that holds then."""
        scene = stage.scene()
        return [
            (each.source, each.id)
            for each in stage.conditions(scene).traffic.disruptions
            if isinstance(each, Matched)
            and each.repeats
            and any(each.windows(scene.network.zones, at_s, at_s + 1))
        ]

    @router.get("/side-streets")
    def sides(name: str, lat: Latitude, lon: Longitude) -> list[str]:
        return side_streets(stage.scene().network, name, lat, lon)

    @router.get("/{key}/roads/{zoom}/{x}/{y}")
    def roads(key: str, zoom: Zoom, x: Place, y: Place) -> Response:
        return _binary(drawn(key)[1].tile(zoom, x, y).lines.tobytes())

    @router.get("/{key}/names/{zoom}/{x}/{y}")
    def names(key: str, zoom: Zoom, x: Place, y: Place) -> list[Label]:
        scene, tiles = drawn(key)
        return labels(scene.network, tiles.tile(zoom, x, y))

    @router.get("/{key}/water/{zoom}/{x}/{y}")
    def water(key: str, zoom: Zoom, x: Place, y: Place) -> Response:
        waters = drawn(key)[0].waters
        return JSONResponse(waters.tile(zoom, x, y) if waters else [[], []])

    @router.get("/{key}/districts")
    def districts(key: str, south: float, west: float, north: float, east: float) -> list[District]:
        known = drawn(key)[0].districts
        return known.within(south, west, north, east) if known else []

    @router.get("/{key}/traffic/{zoom}/{x}/{y}")
    def traffic(
        key: str, zoom: Zoom, x: Place, y: Place, at_s: Instant, vehicle: str | None = None
    ) -> Response:
        scene, tiles = drawn(key)
        found = conditions(scene, vehicle).levels(tiles.tile(zoom, x, y).arcs, at_s)
        return _binary(found.tobytes())

    @router.get("/{key}/learned/{zoom}/{x}/{y}")
    def learned(key: str, zoom: Zoom, x: Place, y: Place) -> Response:
        """Give a byte for each line: in how many of its directions traces have driven it."""
        scene, tiles = drawn(key)
        return _binary(scene.has_data[tiles.tile(zoom, x, y).arcs].sum(1, "u1").tobytes())

    @router.get("/{key}/road/{zoom}")
    def road(
        key: str,
        zoom: Zoom,
        lat: Latitude,
        lon: Longitude,
        at_s: Instant,
        vehicle: str | None = None,
    ) -> list[dict[str, Any]]:
        """Describe each direction of the road that shows at a position, if any does."""
        scene, tiles = drawn(key)
        present = conditions(scene, vehicle)
        return [present.stretch(arc, at_s) for arc in tiles.pick(zoom, lat, lon)]

    @router.get("/{key}/segment")
    def segment(
        key: str, tail: NodeId, head: NodeId, at_s: Instant, vehicle: str | None = None
    ) -> list[dict[str, Any]]:
        """Describe each direction of the road from one node to the next, that one first."""
        present = conditions(drawn(key)[0], vehicle)
        network = present.network
        ends = network.find([tail, head]).tolist()
        if NO_NODE in ends or not (onward := network.arcs_between(*ends)):
            raise HTTPException(404, "the route is from another map; try again in a moment")
        arcs = onward[:1] + network.arcs_between(*ends[::-1])[:1]
        return [present.stretch(arc, at_s) for arc in arcs]

    return router


def _binary(content: bytes) -> Response:
    headers = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}
    return Response(content, headers=headers, media_type="application/octet-stream")
