"""An import's settings: those that are named, and for the rest those that the store has."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Any, Literal, Self, TypedDict

from cflat.building.estimate import Estimate, estimate_import
from cflat.building.inputs import File, GivenFile, StoredFile
from cflat.errors import InputError
from cflat.graph.clock import zone_named
from cflat.graph.roads import Roads
from cflat.importers.network import NetworkFile
from cflat.importers.osm import BUILT_IN_VEHICLES
from cflat.importers.speeds.files import Check, unchecked
from cflat.importers.speeds.sources import FREE_FLOW, MODELLED, apply_speeds
from cflat.runtime.steps import Begin, Step, unwatched
from cflat.store.manifest import CAR, ImportSettings
from cflat.store.store import Store

NONE = "none"

Profile = File | str  # one that is built in, by name
SpeedSource = File | Literal["modelled", "free-flow"]


class Options(TypedDict, total=False):
    """Has a key for each setting that is known. They are the command line's options."""

    profile: Sequence[Profile]  # one for each vehicle; none for the car alone
    speeds: Sequence[SpeedSource]
    nodes: File | None
    timezone: str | None


@dataclass(frozen=True)
class Sources:
    """A network's file, and the settings that were named with it."""

    file: NetworkFile
    named: Options

    @classmethod
    def of(
        cls,
        network: Path,
        nodes: str | None = None,
        speeds: Sequence[str] | None = None,
        profiles: Sequence[str] | None = None,
        timezone: str | None = None,
    ) -> Self:
        named = Options()
        if timezone:
            zone_named(timezone)  # a mistake here shouldn't wait for a long read
            named["timezone"] = timezone
        if profiles:
            named["profile"] = _profiles(profiles)
        if nodes is not None:
            named["nodes"] = None if _says(nodes, NONE) else GivenFile(Path(nodes))
        file = NetworkFile(network)
        if speeds:  # a map's own times are free flow, and to name no source means `modelled`
            named["speeds"] = _speed_sources(speeds) or (["free-flow"] if file.is_map else [])
        return cls(file, named)

    @property
    def has_pipe(self) -> bool:
        """Tell whether a file that is named can be read only once."""
        return any(None in contents for contents in contents_of(self.named).values())

    def in_use(self, kept: Options) -> Options:
        """Leave out what is kept for another kind of network."""
        used = kept.copy()
        if self.file.is_map:
            used["nodes"] = None
        else:
            used["profile"] = []
            used["speeds"] = [each for each in kept.get("speeds", ()) if each != "modelled"]
        return used | self.named

    def profiles(self, kept: Options) -> dict[str, Profile]:
        """By vehicle, the default first."""
        return {vehicle_of(each): each for each in self.in_use(kept).get("profile") or [CAR]}

    def estimate(self, kept: Options) -> Estimate:
        """Refuse a network that won't fit."""
        used = self.in_use(kept)
        return estimate_import(
            self.file, self.profiles(kept), used.get("nodes"), used.get("speeds", ())
        )

    def read(
        self, kept: Options, begin: Begin = unwatched, check: Check = unchecked
    ) -> dict[str, Roads]:
        """Return each vehicle's roads, the default's first."""
        used = self.in_use(kept)
        vehicles = self.file.read_vehicles(used.get("nodes"), self.profiles(kept), begin)
        speeds = used.get("speeds") or (["modelled"] if self.file.is_map else [])
        for name in vehicles:
            begin(Step.SPEEDS)
            vehicles[name] = apply_speeds(vehicles[name], speeds, check)
        return vehicles


def vehicle_of(profile: Profile) -> str:
    return profile if isinstance(profile, str) else PurePath(profile.name).stem


def options_in(store: Store, settings: ImportSettings) -> Options:
    return Options(
        profile=[
            each if isinstance(each, str) else StoredFile(store, each) for each in settings.profiles
        ],
        speeds=[
            each if isinstance(each, str) else StoredFile(store, each) for each in settings.speeds
        ],
        nodes=StoredFile(store, settings.nodes) if settings.nodes else None,
        timezone=settings.timezone,
    )


def keep(store: Store, file: NetworkFile, options: Options) -> ImportSettings:
    """Put the files into the store, once they have been read."""
    profiles, nodes = options.get("profile", ()), options.get("nodes")
    speeds = options.get("speeds", ())
    return ImportSettings(
        source_sha256=file.sha256,
        is_map=file.is_map,
        profiles=tuple(each if isinstance(each, str) else each.keep(store) for each in profiles),
        nodes=nodes.keep(store) if nodes else None,
        speeds=tuple(each if isinstance(each, str) else each.keep(store) for each in speeds),
        timezone=options.get("timezone"),
    )


def values_of(options: Options) -> dict[str, list[File | str]]:
    """Give every option one shape: a list, which is empty for the default."""
    lists: dict[str, list[Any]] = {
        key: each if isinstance(each, list) else [each] for key, each in options.items()
    }
    return {key: [each for each in values if each] for key, values in lists.items()}


def contents_of(options: Options) -> dict[str, tuple[str | None, ...]]:
    """Put its checksum for each file, so that options can be compared."""
    return {
        key: tuple(each if isinstance(each, str) else each.sha256 for each in values)
        for key, values in values_of(options).items()
    }


def _profiles(names: Sequence[str]) -> list[Profile]:
    profiles: dict[str, Profile] = {}
    for name in names:
        built_in = next((each for each in BUILT_IN_VEHICLES if _says(name, each)), None)
        if not built_in and (name.isalpha() or not name) and not os.path.lexists(name):
            known = ", ".join(BUILT_IN_VEHICLES)
            raise InputError(f"there is no vehicle {name!r}; give {known} or a profile's file")
        profile = built_in or GivenFile(Path(name))
        if (vehicle := vehicle_of(profile)) in profiles:
            raise InputError(f"two vehicles are called {vehicle!r}; leave one out, or rename it")
        profiles[vehicle] = profile
    return [] if [*profiles.values()] == [CAR] else [*profiles.values()]


def _speed_sources(names: Sequence[str]) -> list[SpeedSource]:
    sources: list[SpeedSource] = []
    for name in names:
        if name.casefold() in MODELLED:
            sources.append("modelled")
        elif _says(name, FREE_FLOW):
            sources = ["free-flow"]
        elif _says(name, NONE):
            sources = []
        else:
            sources.append(GivenFile(Path(name)))
    return sources


def _says(name: str, word: str) -> bool:
    return name.casefold().replace("_", "-") == word and not Path(name).is_file()
