"""A manifest lists one version's files and says how they were made."""

import hashlib
from collections.abc import Sequence
from datetime import datetime
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator

from cflat.metric.cover import Cover

FORMAT = 6
CAR = "car"  # the vehicle of a store for which none was named
LEARNED = "learned"  # the `speeds` of a metric that was fitted to traces

_Positive = Annotated[float, Field(gt=0, lt=1e9)]


class FrozenModel(BaseModel):
    model_config = ConfigDict(frozen=True)


class Blob(FrozenModel):
    """A zstd-compressed file, named by its checksum."""

    sha256: str = Field(pattern="^[0-9a-f]{64}$")
    stored_bytes: int = Field(ge=0)
    unpacked_bytes: int = Field(ge=0)


class MapInfo(FrozenModel):
    """What all vehicles share."""

    blob: Blob
    source: str
    nodes: int
    arcs: int
    junctions: int  # before format 5, the vertices
    has_coordinates: bool
    timezone: str
    # From format 6 on
    places: Blob | None = None  # the gazetteer, if there are names and coordinates
    water: Blob | None = None
    # Where some roads lie outside `timezone`, which is the main zone
    other_timezones: tuple[str, ...] = Field(default=(), exclude_if=lambda names: not names)

    @property
    def timezones(self) -> tuple[str, ...]:
        return self.timezone, *self.other_timezones


class MetricInfo(FrozenModel):
    """One vehicle's travel times on a map."""

    metric: Blob | None = None  # before format 5, the map's blob holds it too
    vertices: int  # of its turn graph, like the edges
    edges: int
    period_s: int
    speeds: str = "given"  # as in `Roads`, or LEARNED


class NetworkInfo(MapInfo, MetricInfo):
    vehicle: str = CAR

    @property
    def blobs(self) -> tuple[Blob, ...]:
        return (self.blob, self.metric) if self.metric else (self.blob,)

    def is_same(self, other: "NetworkInfo") -> bool:
        """Tell whether both are one network, whatever its file and its vehicle were called."""
        return self == other.model_copy(update={"source": self.source, "vehicle": self.vehicle})


def are_same(ones: Sequence[NetworkInfo], others: Sequence[NetworkInfo]) -> bool:
    return len(ones) == len(others) and all(map(NetworkInfo.is_same, ones, others))


class KeptFile(FrozenModel):
    """A user's file, of which the store has a copy."""

    name: str
    sha256: str
    pieces: tuple[Blob, ...]  # unpacked and joined, these are the file


class ImportSettings(FrozenModel):
    """What a network was imported with, which holds for the next import too.

    Profiles and modelled speeds are only for a map, and nodes only for other networks. Each is
    kept through an import that has no use for it.
    """

    source_sha256: str
    is_map: bool
    profiles: tuple[KeptFile | str, ...] = ()  # a built-in one by name; none for the car alone
    nodes: KeptFile | None = None
    speeds: tuple[KeptFile | Literal["modelled", "free-flow"], ...] = ()
    timezone: str | None = None  # if it was named

    @property
    def blobs(self) -> tuple[Blob, ...]:
        files = *self.profiles, self.nodes, *self.speeds
        return tuple(blob for file in files if isinstance(file, KeptFile) for blob in file.pieces)


class Calibration(FrozenModel):
    """Of `eta`. Its rows have a value each for `p10_s`, `p50_s` and `p90_s`."""

    counts: Blob  # the histograms that the rest follows from
    trips: int  # that were ever counted
    # Seconds from door to door, after the time of driving
    by_duration: tuple[tuple[_Positive, _Positive, _Positive, _Positive], ...] = Field(min_length=1)
    by_hour: tuple[tuple[_Positive, _Positive, _Positive], ...] = Field(
        min_length=24, max_length=24
    )

    @field_validator("by_duration")
    @classmethod
    def _rises(cls, rows: tuple[tuple[float, ...], ...]) -> object:
        if any(row[0] >= later[0] for row, later in pairwise(rows)):
            raise ValueError("the durations don't rise")
        return rows


class Learned(FrozenModel):
    """What traces have taught. The vehicles' metrics follow from the sums and the priors."""

    sums: Blob  # by the priors' links
    priors: tuple[NetworkInfo, ...] = Field(min_length=1)  # the networks as they were imported
    as_of_s: float  # Unix time; an older fix counts less
    fixes: int  # that ever matched
    coverage: float  # the share of the default vehicle's roads, by length, that has data
    eta: Calibration

    @property
    def blobs(self) -> tuple[Blob, ...]:
        return self.sums, self.eta.counts, *(each.metric for each in self.priors if each.metric)


class SummariesInfo(FrozenModel):
    name: str
    asked: str | None  # the name that the user gave, which may have been more than fit
    landmarks: tuple[int, ...]  # vertices; elsewhere a landmark is its position in `Manifest`'s
    epsilon: float
    slope: float
    seed: int
    shards: tuple[Blob, ...]  # unpacked and joined, these are the summaries
    # Per day of the period, its place on their time line. In format 1, each day has its own.
    day_like: tuple[int, ...] | None = None


class VehicleInfo(MetricInfo):
    """A vehicle's metric, and the two indexes of it. Neither is made from the other."""

    name: str = Field(min_length=1)
    hierarchies: Blob | None = None
    summaries: SummariesInfo | None = None

    @property
    def landmarks(self) -> tuple[int, ...]:
        return self.summaries.landmarks if self.summaries else ()

    @property
    def shards(self) -> tuple[Blob, ...]:
        return self.summaries.shards if self.summaries else ()

    @property
    def index_blobs(self) -> tuple[Blob, ...]:
        return (*self.shards, self.hierarchies) if self.hierarchies else self.shards


class BuildCost(FrozenModel):
    duration_s: float
    threads: int
    peak_bytes: int  # of the process that built it


class PatchFile(FrozenModel):
    blob: Blob
    # The landmarks whose patch in this file counts, each with a digest of the work it answers
    signatures: dict[int, str]


class Temporal(FrozenModel):
    covers: dict[str, Cover] = {}  # by the disruption's fingerprint
    patches: tuple[PatchFile, ...] = ()
    round: int = 0  # counts the publications
    # The landmarks that still wait for their turn. Each is good only for the covers up to the round
    # given here, and for none at -1.
    behind: dict[int, int] = {}


class Manifest(FrozenModel):
    """Landmarks are numbered on from one vehicle to the next, so one round patches all of them."""

    format: int = FORMAT
    version: int = 0  # set on publishing, like the next two
    published_at: datetime | None = None
    previous: int | None = None  # the version that it replaced, where that is known
    restores: int | None = None  # in a rollback, the version that it returned to
    map: MapInfo
    vehicles: tuple[VehicleInfo, ...] = Field(min_length=1)  # the default first
    settings: ImportSettings | None = None  # unknown for a network imported before format 4
    learned: Learned | None = None
    build_cost: BuildCost | None = None
    temporal: Temporal = Temporal()

    @classmethod
    def of(
        cls,
        networks: Sequence[NetworkInfo],
        settings: ImportSettings | None = None,
        learned: Learned | None = None,
    ) -> Self:
        """Return a version of networks on one map, with no indexes yet."""
        vehicles = tuple(VehicleInfo(name=each.vehicle, **dict(each)) for each in networks)
        return cls(
            map=MapInfo(**dict(networks[0])), vehicles=vehicles, settings=settings, learned=learned
        )

    def with_vehicles(self, **per_vehicle: Sequence[object]) -> Self:
        """Return a copy in which each vehicle has its own value for some fields."""
        vehicles = (
            vehicle.model_copy(update={name: each[place] for name, each in per_vehicle.items()})
            for place, vehicle in enumerate(self.vehicles)
        )
        return self.model_copy(update={"vehicles": tuple(vehicles)})

    def network_of(self, vehicle: VehicleInfo) -> NetworkInfo:
        return NetworkInfo(**dict(self.map), **dict(vehicle), vehicle=vehicle.name)

    def landmarks_of(self, vehicle: VehicleInfo) -> range:
        """Return the numbers that a vehicle's landmarks have among all."""
        before = self.vehicles[: self.names.index(vehicle.name)]
        first = sum(len(each.landmarks) for each in before)
        return range(first, first + len(vehicle.landmarks))

    @property
    def names(self) -> list[str]:
        return [each.name for each in self.vehicles]

    @property
    def networks(self) -> tuple[NetworkInfo, ...]:
        return tuple(map(self.network_of, self.vehicles))

    @property
    def network(self) -> NetworkInfo:
        """The default vehicle's."""
        return self.network_of(self.vehicles[0])

    @property
    def summaries(self) -> SummariesInfo | None:
        """The default vehicle's. All are built together, with the same settings."""
        return self.vehicles[0].summaries

    @property
    def base(self) -> str:
        """Equal for versions that differ only in their temporal summaries, or in names."""
        content = self.model_dump_json(
            include={"map", "vehicles"},
            exclude={"vehicles": {"__all__": {"name"}}},
            exclude_defaults=True,
        )
        return hashlib.sha256(content.encode()).hexdigest()[:16]

    @property
    def landmarks(self) -> tuple[int, ...]:
        return sum((each.landmarks for each in self.vehicles), ())

    @property
    def shards(self) -> tuple[Blob, ...]:
        return sum((each.shards for each in self.vehicles), ())

    @property
    def network_blobs(self) -> tuple[Blob, ...]:
        metrics = (each.metric for each in self.vehicles)
        blobs = self.map.blob, *metrics, self.map.places, self.map.water
        return tuple(filter(None, blobs))

    @property
    def base_blobs(self) -> tuple[Blob, ...]:
        return sum((each.index_blobs for each in self.vehicles), self.network_blobs)

    @property
    def input_blobs(self) -> tuple[Blob, ...]:
        """Only an import and `learn` read these."""
        return tuple(blob for each in (self.settings, self.learned) if each for blob in each.blobs)

    @property
    def blobs(self) -> tuple[Blob, ...]:
        return *self.base_blobs, *self.input_blobs, *(file.blob for file in self.temporal.patches)

    @property
    def mapped_bytes(self) -> int:
        """Of the summaries, like `stored_bytes`. For any format, see `snapshot.summary_bytes`."""
        return sum(shard.unpacked_bytes for shard in self.shards)

    @property
    def stored_bytes(self) -> int:
        return sum(shard.stored_bytes for shard in self.shards)


class Pointer(FrozenModel):
    format: int = FORMAT
    version: int
    sha256: str  # of the manifest


class Pin(FrozenModel):
    blobs: tuple[str, ...]  # their checksums
    until_s: float  # Unix time
