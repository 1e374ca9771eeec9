"""Which vehicle a profile's name means.

Only the workers know the store's vehicles. So they are asked for the name as it is, and then for
what it stands for.
"""

import re
import time

DEFAULT = "driving"
REMEMBERED_S, MOST_REMEMBERED = 2.0, 256
_SYNONYMS = dict.fromkeys(["hgv", "lorry", "driving-hgv", "trucks"], "truck")
_SYNONYMS |= dict.fromkeys(["auto", "driving-car"], "car")
# To answer for the default in place of one of these would send it down roads that it can't take.
_OTHER_THAN_A_CAR = re.compile(
    r"(?<![a-z])(trucks?|hgv|lorry|vans?|bus|coach|motorcycle|motorbike|scooter|moped|e?bike|"
    r"biking|bicycle|cycle|cycling|mtb|foot|walk|walking|hike|hiking|pedestrian|wheelchair|"
    r"train|rail|boat)(?![a-z])"
)


class Profiles:
    """Remembers for a moment what a name has come to mean, so that it costs no second question."""

    def __init__(self) -> None:
        self._meant: dict[str, tuple[str | None, float]] = {}

    def vehicle_for(self, name: str) -> str | None:
        """Return the vehicle to ask for first, which is None for the default."""
        vehicle, until_s = self._meant.get(name, (None, 0.0))
        return vehicle if name in ("", DEFAULT) or time.monotonic() < until_s else name

    def try_another(self, name: str, lacking: str, refusal: str) -> bool:
        """Note that the store lacks a vehicle. Tell whether the name can mean another."""
        plain = _SYNONYMS.get(lacking.lower(), lacking.lower())
        has = refusal.rpartition("; it has ")[2]
        # A store's only vehicle is often an edited car, under its file's name.
        is_no_car = ", " in has or has == "truck"
        if plain == lacking and (_OTHER_THAN_A_CAR.search(plain) or (plain == "car" and is_no_car)):
            return False
        if len(self._meant) >= MOST_REMEMBERED:
            self._meant.clear()
        self._meant[name] = None if plain == lacking else plain, time.monotonic() + REMEMBERED_S
        return True
