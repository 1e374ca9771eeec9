"""How large a vehicle may be on a way or at a node."""

import math
from collections.abc import Sequence

from cflat.importers.osm import values
from cflat.importers.osm.values import DIRECTIONS, Tags

# For each measure, by OpenStreetMap's word for it: the keys of signs, and those of the road itself
_SIGNS = {
    "height": ("maxheight",),
    "width": ("maxwidth",),
    "length": ("maxlength",),
    "weight": ("maxweight", "maxweightrating", "maxgcweight"),
    "axleload": ("maxaxleload",),
}
_PHYSICAL = {
    "height": ("maxheight:physical",),
    "width": ("maxwidth:physical", "width", "est_width"),
    "length": ("maxlength:physical",),
    "weight": ("maxweight:physical",),
    "axleload": (),
}
MEASURES = tuple(_SIGNS)
# Lower than the 4 m that most countries allow any vehicle, by an amount that nobody mapped
BELOW_DEFAULT_M = 3.5


class SizeLimits:
    """The limits that bind a vehicle of some modes, the most specific first."""

    def __init__(self, modes: Sequence[str]) -> None:
        self._keys = {
            (sign, direction): [
                key
                for stem in (*(f"{sign}:{mode}" for mode in modes), sign)
                for key in (f"{stem}:{direction}", stem)
            ]
            for signs in _SIGNS.values()
            for sign in signs
            for direction in DIRECTIONS
        }
        signed = {key for keys in self._keys.values() for key in keys}
        self.keys = signed.union(*_PHYSICAL.values(), ("height", "tunnel"))

    def of(self, tags: Tags, direction: str) -> tuple[float, ...]:
        """Return the bound on each of MEASURES, in metres or tonnes, or infinity."""
        bounds = []
        for measure in MEASURES:
            said = [tags[key] for key in _PHYSICAL[measure] if key in tags]
            if measure == "height" and tags.get("tunnel", "no") != "no":
                said.append(tags.get("height", ""))  # elsewhere it is a bridge's, or a gate's
            said += [self._sign(tags, sign, direction) for sign in _SIGNS[measure]]
            bounds.append(min(map(_bound, said)))
        return tuple(bounds)

    def _sign(self, tags: Tags, sign: str, direction: str) -> str:
        for key in self._keys[sign, direction]:
            if key in tags and (tags[key] == "none" or _bound(tags[key]) < math.inf):
                return tags[key]
        return ""


def _bound(value: str) -> float:
    """Of several, as for lanes or arches, the lowest counts."""
    if value == "below_default":
        return BELOW_DEFAULT_M
    return min(values.size(part.strip()) or math.inf for part in value.split(";"))
