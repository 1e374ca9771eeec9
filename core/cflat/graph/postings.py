"""What is posted on a map's roads for one vehicle: tolls, and limits that a larger one exceeds."""

from typing import NamedTuple

from cflat.runtime.jit import Array

# The columns of `limits`. Part of the store format.
MEASURES = ("height_m", "width_m", "length_m", "weight_t", "axle_load_t")


class Postings(NamedTuple):
    toll_arcs: Array  # int32
    limited_arcs: Array  # int32. A limit at a node holds on the arcs into it.
    limits: Array  # float32, a row for each of those; infinite where there is none
