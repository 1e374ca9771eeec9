"""Route on a drawn OpenStreetMap file, as a worker does. A stop is a letter or a position."""

from types import SimpleNamespace

from cflat.importers import read_network
from cflat.incidents.matching.report import match
from cflat.store.snapshot import load
from cflat.trips.engine import Engine
from cflat_schemas import Disruption, Request
from cflat_services.replies.questions import answer_questions
from tests.support.networks import make_store
from tests.support.osm import FREE_TURNS, letters, node_id
from tests.support.town import at


class Streets:
    def __init__(self, osm_map, folder, landmarks=None, profile=FREE_TURNS):
        folder.mkdir()
        self.map, self.position = osm_map, osm_map.position
        roads = read_network(osm_map.write(folder / "map.osm"), profile=profile)
        self.store = make_store(folder / "store", roads, landmarks)
        self.snapshot = load(self.store)
        self.network, self.disruptions = self.snapshot.network, []

    def disrupt(self, road, fields=(), **effect):
        usual = {"id": road, "where": {"nodes": list(map(node_id, road))}}
        report = Disruption(**usual | dict(fields), effect=effect or {"type": "closed"})
        self.disruptions.append(match(report, self.network, 0))

    def route(self, origin, destination):
        request = Request(
            origin=_stop(origin),
            destination=_stop(destination),
            depart_at=at("08:00"),
            include=["nodes", "geometry"],
        )
        (reply,) = answer_questions(Engine(self.snapshot, self.disruptions), [request], 0)
        return SimpleNamespace(**dict(reply), path=letters(reply.nodes or []))


def _stop(stop):
    if isinstance(stop, str):
        return {"node": node_id(stop)}
    return dict(zip(["lat", "lon", "heading_deg", "radius_m"], stop, strict=False))
