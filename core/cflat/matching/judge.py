"""Whether to believe the path that fits a line best."""

import numpy as np

from cflat.jit import Array
from cflat.matching.corridor import Corridor, Path
from cflat.matching.ends import undisputed, without_clipped_ends
from cflat.matching.nearby import Plane, distances_to_roads_m
from cflat.matching.refusals import DoubtfulError, NoMatchError, WrongWayError, road_label
from cflat.matching.selection import road_names
from cflat.matching.tolerance import tolerance
from cflat.network.graph import NO_ARC
from cflat.network.network import Network

ENOUGH_POINTS = 5  # to tell a line's noise from luck
SHIFTED_M, NOISE_PER_SHIFT = 15.0, 4.0
WRONG_WAY_COST = 4.0  # how much worse a path may fit than one that ignores one-way roads
CUT_CORNER_M = 30.0  # a line may cut this much of a roundabout or an island against the traffic
MEDIAN_M = 40.0  # the most between the carriageways of one road
LONG_LEG_M = 100.0
# Between two points, the road may be so many times as long as the line, and some metres more.
STRICT_DETOUR, LENIENT_DETOUR = (1.5, 30.0), (2.0, 100.0)


class Judge:
    """Unless `strict`, it takes the best path even where another fits about as well."""

    def __init__(self, network: Network, plane: Plane, noise_m: float, strict: bool) -> None:
        self._network, self._plane, self._noise_m, self._strict = network, plane, noise_m, strict

    def follow(self, points: Array, *, is_way_back: bool = False) -> Path:
        """Return the path along a line. The way back on a divided road lies beside the line."""
        corridor = Corridor(self._network, self._plane, points, self._noise_m)
        path = corridor.best_path()
        if corridor.has_one_ways and (not path or path.cost > WRONG_WAY_COST):
            self._check_direction(path, corridor.best_path(obey_one_ways=False), is_way_back)
        if path and len(points) >= ENOUGH_POINTS and np.median(path.offsets_m) > SHIFTED_M:
            # A line that is drawn beside its road must not hop to each street that it passes over.
            corridor.rescale(NOISE_PER_SHIFT * float(np.median(path.offsets_m)))
            path = corridor.best_path()
        if not path:
            ends = " to ".join(map(self._plane.label, points[[0, -1]]))
            raise NoMatchError(f"no connected road follows the line from {ends}")
        self._check_length(path, points)
        if not self._strict:
            return self._trimmed(path)
        if not is_way_back:
            self._check_offsets(path, points)
        return self._unrivalled(path, corridor.best_path(rival_of=path) or path)

    def _check_direction(self, path: Path | None, lawless: Path | None, is_way_back: bool) -> None:
        """Refuse a line that lies on a one-way road, rather than take the next street for it."""
        if not lawless or not (against := lawless.segments.arc == NO_ARC).any():
            return
        opposed, against_m = lawless.segments.back_arc[against], lawless.covered_m[against]
        if path:
            cuts_corner = against_m.sum() < min(CUT_CORNER_M, lawless.covered_m.sum() / 4)
            if cuts_corner or path.cost <= lawless.cost + WRONG_WAY_COST:
                return
            # Feeds often draw both directions of a divided road along one of its carriageways.
            instead = np.setdiff1d(path.segments.arc, lawless.segments.arc)
            shared = road_names(self._network, opposed) & road_names(self._network, instead)
            is_beside = (path.offsets_m - lawless.offsets_m).max() <= MEDIAN_M
            if is_beside and (shared if is_way_back else shared - {None}):
                return
        road = road_label(self._network, opposed[against_m.argmax()])
        raise WrongWayError(
            f"the line runs against {road}, which is one-way; give its points in driving order"
        )

    def _check_length(self, path: Path, points: Array) -> None:
        legs_m, driven_m = abs(np.diff(points)), np.diff(path.pins_m)
        times, more_m = STRICT_DETOUR if self._strict else LENIENT_DETOUR
        leg = (driven_m - times * legs_m).argmax()
        if driven_m[leg] > times * legs_m[leg] + more_m:
            raise DoubtfulError(
                f"the road takes {driven_m[leg]:,.0f} m from {self._plane.label(points[leg])} "
                f"to the line's next point, which is {legs_m[leg]:,.0f} m away; add points between"
            )
        if driven_m.sum() < legs_m.sum() / 2:
            raise NoMatchError(
                f"a road follows only {max(driven_m.sum(), 0):,.0f} m "
                f"of the line's {legs_m.sum():,.0f} m"
            )

    def _check_offsets(self, path: Path, points: Array) -> None:
        offsets_m, limits = path.offsets_m, tolerance(self._network)
        if offsets_m.mean() > limits.closed_line_m:
            raise DoubtfulError(
                f"the line runs {offsets_m.mean():.0f} m beside {self._longest_road(path)} "
                "on average, and may mean a road that the map lacks"
            )
        # After a long leg, an end that lies on another road may mean a long way round to that one.
        allowed_m = max(2.5 * self._noise_m, limits.usual_m)
        for end, inner in (0, 1), (-1, -2):
            is_long = abs(points[end] - points[inner]) > LONG_LEG_M
            if is_long and offsets_m[end] > offsets_m.min() + allowed_m:
                within_m = offsets_m[end] - allowed_m
                if (
                    distances_to_roads_m(self._network, self._plane, points[[end]], within_m)
                    < np.inf
                ):
                    raise DoubtfulError(
                        f"the line's end at {self._plane.label(points[end])} is on another road "
                        "than the one that leads there; add points between"
                    )

    def _unrivalled(self, path: Path, rival: Path) -> Path:
        path, rival = self._trimmed(path), self._trimmed(rival)
        if agreed := undisputed(path, rival):
            return agreed
        one, other = self._longest_road(path, rival), self._longest_road(rival, path)
        raise DoubtfulError(
            f"{one} and {other} fit the line about equally; add points, or give ids"
        )

    def _trimmed(self, path: Path) -> Path:
        # A closure anywhere on a segment blocks it, but a speed is for most of it or for none.
        share = 0.0 if self._strict else 0.5
        return without_clipped_ends(path, self._network.junction_count, self._noise_m, share)

    def _longest_road(self, path: Path, but: Path | None = None) -> str:
        is_shared = np.isin(path.segments.arc, but.segments.arc if but else [])
        longest = np.where(is_shared, -np.inf, path.covered_m).argmax()
        return road_label(self._network, path.segments.arc[longest])
