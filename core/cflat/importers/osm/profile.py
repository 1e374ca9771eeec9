"""The profile: which roads a vehicle may use, and how fast. `car.toml` explains each key."""

import re
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, StringConstraints


def _check_tag(tag: str) -> str:
    if not re.fullmatch(r"[^=\s]+=\S.*", tag):
        raise ValueError("should be written as key=value")
    return tag


Tag = Annotated[str, AfterValidator(_check_tag)]
Word = Annotated[str, StringConstraints(strip_whitespace=True, to_lower=True)]
Size = Annotated[float, Field(gt=0)]
Seconds = Annotated[float, Field(ge=0, le=3600)]
Speed = Annotated[float, Field(ge=1, le=400)]
Cap = Annotated[float, Field(ge=0, le=400)]


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class Vehicle(_Section):
    modes: list[Word]
    also_barred_by: list[Word]
    height_m: Size
    width_m: Size
    length_m: Size
    weight_t: Size
    axle_load_t: Size
    top_speed_kmh: Speed

    @property
    def sizes(self) -> dict[str, float]:
        """In metres and tonnes, by OpenStreetMap's word for each."""
        return {
            "height": self.height_m,
            "width": self.width_m,
            "length": self.length_m,
            "weight": self.weight_t,
            "axleload": self.axle_load_t,
        }


class Delays(_Section):
    signal_s: Seconds
    stop_s: Seconds
    give_way_s: Seconds
    ferry_s: Seconds
    turn_s: Seconds
    oncoming_s: Seconds
    class_change_s: Seconds
    ramp_s: Seconds
    sharp_turn_s: Seconds
    u_turn_s: Seconds
    u_turn_clearance_s: Seconds
    barriers_s: dict[str, Seconds]


class AccessValues(_Section):
    open: list[Word]
    local: list[Word]
    private: list[Word]
    part_time: Literal["closed", "local", "open"]


class TagLists(_Section):
    closed: list[Tag]
    local: list[Tag]
    oneway: list[Tag]


class Barriers(_Section):
    open: list[Word]
    opened_by: list[Tag]
    closed_by: list[Tag]
    private_by: list[Tag]


class Maxspeed(_Section):
    share: Annotated[float, Field(gt=0, le=2)]
    zones_kmh: dict[str, Speed]
    own_zones_kmh: dict[str, Speed]


class Profile(_Section):
    vehicle: Vehicle
    delays: Delays
    roads_kmh: Annotated[dict[str, Speed], Field(min_length=1)]
    city_kmh: dict[str, Speed]
    by_permission_kmh: dict[str, Speed]
    ferries_kmh: dict[str, Speed]
    access: AccessValues
    tags: TagLists
    barriers: Barriers
    maxspeed: Maxspeed
    caps_kmh: dict[str, dict[str, Cap]]
