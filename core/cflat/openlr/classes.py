"""OpenStreetMap's roads in OpenLR's terms. Maps class roads differently, so these only weigh in."""

from typing import get_args

import numpy as np

from cflat.graph.ways import Trait, Ways
from cflat.runtime.jit import Array
from cflat_schemas.places import FormOfWay

NO_CLASS, LOWEST_CLASS = -1, 7
FORMS = {name: code for code, name in enumerate(get_args(FormOfWay))}
UNDEFINED, MOTORWAY, MULTIPLE_CARRIAGEWAY, SINGLE_CARRIAGEWAY, ROUNDABOUT = range(5)
SLIP_ROAD = FORMS["slip_road"]
_CLASSES = ("motorway", "trunk", "primary", "secondary", "tertiary", "unclassified", "residential")

# By how many classes a road differs from its reference point
CLASS_COST = np.array([0.0, 0.15, 0.7, 1.5, 2.5, 3.5, 4.0, 4.5])
# A road counts as so much longer, by the lowest class of its leg and then its own. Our lowest is
# service roads, of which other maps have few.
_BELOW = np.array([*range(LOWEST_CLASS), LOWEST_CLASS + 2])
LOW_CLASS_FACTOR = np.interp(_BELOW - _BELOW[:, None], [0, 1, 2, 6], [1.0, 1.02, 1.2, 3.0])
# By the reference point's form of way, and then the road's. Ours are never undefined, and any
# ordinary one-way road may be a carriageway.
FORM_COST = np.array(
    [
        # -  motorway, one-way, two-way, roundabout, -, slip road
        [0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0],  # undefined
        [0.0, 0.0, 0.7, 2.5, 3.0, 0.0, 1.5],  # motorway
        [0.0, 0.5, 0.0, 0.8, 1.5, 0.0, 1.2],  # multiple carriageway
        [0.0, 2.0, 0.1, 0.0, 1.2, 0.0, 0.8],  # single carriageway
        [0.0, 3.0, 1.0, 1.5, 0.0, 0.0, 1.5],  # roundabout
        [0.0, 3.0, 0.0, 0.0, 0.0, 0.0, 0.5],  # traffic square
        [0.0, 2.0, 0.8, 1.5, 1.5, 0.0, 0.0],  # slip road
        [0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0],  # other
    ]
)


def classes_and_forms(ways: Ways | None) -> tuple[Array, Array]:
    """Return them by way. Every ordinary road is given as a single carriageway."""
    if ways is None:
        return np.array([NO_CLASS], np.int8), np.array([UNDEFINED], np.int8)
    numbers, kind = np.unique(ways.road_class, return_inverse=True)
    classes, forms = np.array([_class_and_form(ways.text(each)) for each in numbers], np.int8).T
    is_roundabout = ways.traits & Trait.ROUNDABOUT != 0
    return classes[kind], np.where(is_roundabout, ROUNDABOUT, forms[kind]).astype(np.int8)


def _class_and_form(highway: str) -> tuple[int, int]:
    road = highway.removesuffix("_link")
    form = SLIP_ROAD if road != highway else MOTORWAY if road == "motorway" else SINGLE_CARRIAGEWAY
    return _CLASSES.index(road) if road in _CLASSES else LOWEST_CLASS, form
