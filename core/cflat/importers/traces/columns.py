"""Which of a table's columns hold the fixes."""

from collections.abc import Mapping, Sequence

from cflat.errors import InputError
from cflat.importers.header import Layout, column_name
from cflat.importers.text import Source, quoted

IDS = ("trip_id", "vehicle_id")
_TIMES = ("timestamp", "datetime", "date_time", "gps_time", "recorded_at", "at", "ts")
# Each column's other names, the likeliest first. `date` is for a `time` that is a time of day.
OTHER_NAMES = {
    "time": (*_TIMES, *(f"{each}_utc" for each in ("time", *_TIMES))),
    "date": (),
    "lat": ("latitude",),
    "lon": ("longitude", "lng", "long"),
    "trip_id": ("tripid", "trip", "trace_id", "track_id"),
    "vehicle_id": ("vehicleid", "vehicle", "device_id", "deviceid", "unit_id", "asset_id"),
}
REMEDY = "name others like --columns time=GPSTime,vehicle_id=Unit"


class Columns:
    def __init__(self, named: Mapping[str, str] | None = None) -> None:
        """Take the titles that the user gave for some of our names."""
        named = {column_name(name): column_name(title) for name, title in (named or {}).items()}
        if unknown := sorted(named.keys() - OTHER_NAMES.keys()):
            known = ", ".join(OTHER_NAMES)
            raise InputError(f"there is no column {quoted(unknown[0])} to name; name {known}")
        self._named = named
        self._titles = {
            name: [each for each in (name, *others) if each not in named.values()]
            for name, others in OTHER_NAMES.items()
        } | {name: [title] for name, title in named.items()}

    @property
    def layout(self) -> Layout:
        aliases = {title: name for name, titles in self._titles.items() for title in titles}
        return Layout([("time", "lat", "lon", each) for each in IDS], aliases, remedy=REMEDY)

    def places(self, source: Source, titles: Sequence[str]) -> dict[str, int]:
        """Return where each of our columns is among the titles."""
        names, places = [column_name(title) for title in titles], {}
        for name, own in self._titles.items():
            if found := next((title for title in own if title in names), None):
                if names.count(found) > 1:
                    raise InputError(f"{source}: two columns are called {found}; rename one")
                places[name] = names.index(found)
        has_id = bool(places.keys() & IDS)
        for name in ("time", "lat", "lon", *self._named, *(() if has_id else IDS)):
            if name not in places:
                wanted = self._named.get(name, " or ".join(IDS) if name in IDS else name)
                has = quoted(",".join(titles))
                raise InputError(f"{source}: there is no column {wanted} among {has}; {REMEDY}")
        return places
