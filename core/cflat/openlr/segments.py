"""The arcs that a speed is for, where a file or a feed names its segments by OpenLR."""

from functools import lru_cache, partial

import numpy as np

from cflat.errors import InputError
from cflat.openlr.binary import read_reference
from cflat.openlr.decoder import Decoder, MisfitError
from cflat.runtime.jit import Array
from cflat_schemas.places import Reference


class SegmentDecoder:
    """A feed names the same segments again and again, so it remembers as many as there are arcs."""

    def __init__(self, decoder: Decoder) -> None:
        self.decoder = decoder
        self.arcs = lru_cache(len(decoder.roads.arc_way))(partial(_arcs, decoder))


def _arcs(decoder: Decoder, text: str) -> Array:
    """Return those that a line covers half of, or else its longest, or raise an InputError."""
    reference = read_reference(text)
    if not (isinstance(reference, Reference) and reference.kind == "line"):
        raise InputError("the OpenLR reference is not a line")
    location = decoder.locate(reference).best
    if not location.fits_closely:
        raise MisfitError("the best road differs in its place, bearings, length or class")
    arcs, covered_m = location.arcs, location.covered_m
    is_covered = covered_m >= decoder.roads.graph.arc_length_m[arcs] / 2
    return arcs[is_covered if is_covered.any() else [np.argmax(covered_m)]]
