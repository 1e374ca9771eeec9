"""The messages that apps and services exchange. Importing them loads nothing but pydantic.

Each is a pydantic model, so `Request.model_json_schema()` gives its JSON Schema.
"""

from cflat_schemas.common import LatLon, NamedStop, Node, Place, Position, Problem, Size
from cflat_schemas.disruptions import (
    Cleared,
    Closed,
    Delay,
    Disruption,
    LiveSpeeds,
    Receipt,
    Restored,
    Slowdown,
    Speed,
)
from cflat_schemas.matching import Fix, MatchReply, MatchRequest
from cflat_schemas.nearest import NearestReply, NearestRequest
from cflat_schemas.places import Area, Line, OpenLr, Reference, ReferencePoint, Spot, Stretch, Way
from cflat_schemas.positions import VehiclePosition
from cflat_schemas.routes import (
    Annotations,
    Avoid,
    Cancel,
    Eta,
    Intersection,
    Lane,
    Leg,
    LineString,
    Reply,
    Request,
    RoadPoint,
    Snapped,
    Step,
    Version,
    Via,
)
from cflat_schemas.search import SearchReply, SearchRequest
from cflat_schemas.tables import (
    DeparturesReply,
    DeparturesRequest,
    IsochroneReply,
    IsochroneRequest,
    MatrixReply,
    MatrixRequest,
)
from cflat_schemas.updates import Cause, StopTime

__all__ = [
    "Annotations",
    "Area",
    "Avoid",
    "Cancel",
    "Cause",
    "Cleared",
    "Closed",
    "Delay",
    "DeparturesReply",
    "DeparturesRequest",
    "Disruption",
    "Eta",
    "Fix",
    "Intersection",
    "IsochroneReply",
    "IsochroneRequest",
    "Lane",
    "LatLon",
    "Leg",
    "Line",
    "LineString",
    "LiveSpeeds",
    "MatchReply",
    "MatchRequest",
    "MatrixReply",
    "MatrixRequest",
    "NamedStop",
    "NearestReply",
    "NearestRequest",
    "Node",
    "OpenLr",
    "Place",
    "Position",
    "Problem",
    "Receipt",
    "Reference",
    "ReferencePoint",
    "Reply",
    "Request",
    "Restored",
    "RoadPoint",
    "SearchReply",
    "SearchRequest",
    "Size",
    "Slowdown",
    "Snapped",
    "Speed",
    "Spot",
    "Step",
    "StopTime",
    "Stretch",
    "VehiclePosition",
    "Version",
    "Via",
    "Way",
]
