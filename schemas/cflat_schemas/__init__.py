"""The messages that apps and services exchange. Importing them loads nothing but pydantic.

Each is a pydantic model, so `Request.model_json_schema()` gives its JSON Schema.
"""

from cflat_schemas.common import Node, Position, Problem
from cflat_schemas.disruptions import Cleared, Closed, Disruption, Receipt, Slowdown, Stretch
from cflat_schemas.routes import LineString, Reply, Request, RoadPoint, Snapped, Version

__all__ = [
    "Cleared",
    "Closed",
    "Disruption",
    "LineString",
    "Node",
    "Position",
    "Problem",
    "Receipt",
    "Reply",
    "Request",
    "RoadPoint",
    "Slowdown",
    "Snapped",
    "Stretch",
    "Version",
]
