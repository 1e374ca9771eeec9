"""A generated city for demos and benchmarks: the same seed gives the same roads and rush hours."""

from cflat.city.generate import MIN_NODES, Bridge, City, generate_city
from cflat.city.plan import RoadClass

__all__ = ["MIN_NODES", "Bridge", "City", "RoadClass", "generate_city"]
