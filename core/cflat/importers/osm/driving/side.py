"""The side of the road on which a place drives. Its time zone gives its country."""

from functools import cache
from importlib.resources import files

import numpy as np

from cflat.runtime.jit import Array

# By ISO 3166-1, continent by continent
LEFT_HAND_COUNTRIES = """
    CY GB GG IE IM JE MT
    BW KE LS MU MW MZ NA SC SH SZ TZ UG ZA ZM ZW
    BD BN BT HK ID IN JP LK MO MV MY NP PK SG TH TL
    AG AI BB BM BS DM FK GD GS GY JM KN KY LC MS SR TC TT VC VG VI
    AU CC CK CX FJ KI NF NR NU NZ PG PN SB TK TO TV WS
"""
CELLS_PER_DEGREE = 200  # the places of one cell, some 500 m wide, share a side


def drives_on_left(lat: Array, lon: Array) -> Array:
    """Mark the positions that have left-hand traffic."""
    # Imported late: it holds the outlines of all zones, and most commands never ask.
    from tzfpy import get_tz

    row, column = (np.floor(each * CELLS_PER_DEGREE).astype(np.int64) for each in (lat, lon))
    _, first, cell = np.unique((row << 32) + column, return_index=True, return_inverse=True)
    lat, lon = lat[first], lon[first]
    zones = np.array(list(map(get_tz, lon.tolist(), lat.tolist())), str)
    # The one zone with both sides: northern Vietnam keeps Thailand's time. Laos lies between them.
    is_past_laos = ((lat > 18.6) & (lon > 101.8)) | ((lat > 16.5) & (lon > 105))
    is_vietnam = (zones == "Asia/Bangkok") & is_past_laos
    return (np.isin(zones, _left_hand_zones()) & ~is_vietnam)[cell]


@cache
def _left_hand_zones() -> list[str]:
    table = files("tzdata.zoneinfo").joinpath("zone.tab").read_text(encoding="utf-8")
    rows = [line.split("\t") for line in table.splitlines() if not line.startswith("#")]
    return [row[2] for row in rows if row[0] in LEFT_HAND_COUNTRIES.split()]
