"""Whether to believe the path that fits a line best."""

import numpy as np
import shapely

from cflat.graph.adjacency import NO_ARC
from cflat.incidents.matching.corridor import Corridor, Path
from cflat.incidents.matching.ends import undisputed, without_clipped_ends
from cflat.incidents.matching.hint import Hint
from cflat.incidents.matching.nearby import Plane, as_pairs, distances_to_roads_m
from cflat.incidents.matching.refusals import DoubtfulError, NoMatchError, WrongWayError, road_label
from cflat.incidents.matching.selection import road_names
from cflat.incidents.matching.tolerance import tolerance
from cflat.metric.network import Network
from cflat.runtime.jit import Array

ENOUGH_POINTS = 5  # to tell a line's noise from luck
SHIFTED_M, NOISE_PER_SHIFT = 15.0, 4.0  # a line this far beside its path is matched again
# How much worse a path may fit than one that ignores one-way roads: less, the better that fits.
LEAST_WRONG_WAY_COST, MOST_WRONG_WAY_COST = 0.5, 4.0
CUT_CORNER_M = 30.0  # a line may cut this much of a roundabout or an island against the traffic
MEDIAN_M = 40.0  # the most between the carriageways of one road
LONG_LEG_M = 100.0
OPEN_LEG_M = 500.0  # between points this far apart, quite different roads may fit
# Between two points, the road may be so many times as long as the line, and some metres more.
STRICT_DETOUR, LENIENT_DETOUR = (1.5, 30.0), (2.0, 100.0)


class Judge:
    """Unless `strict`, it takes the best path even where one near it fits about as well."""

    def __init__(
        self, network: Network, plane: Plane, noise_m: float, strict: bool, hint: Hint
    ) -> None:
        self._network, self._plane, self._noise_m, self._strict = network, plane, noise_m, strict
        self._hint = hint
        self.warnings: list[str] = []

    def follow(self, points: Array, *, is_way_back: bool = False) -> Path:
        """Return the path along a line. On the way back, a carriageway need have no name."""
        corridor = Corridor(self._network, self._plane, points, self._noise_m, self._hint)
        path = corridor.best_path()
        lawless = _better_against_traffic(corridor, path)
        if lawless and not (path and self._is_other_carriageway(path, lawless, is_way_back)):
            raise self._wrong_way(lawless)
        if path and len(points) >= ENOUGH_POINTS and np.median(path.offsets_m) > SHIFTED_M:
            # A line that is drawn beside its road must not hop to each street that it passes over.
            corridor.rescale(NOISE_PER_SHIFT * float(np.median(path.offsets_m)))
            path = corridor.best_path()
        if not path:
            ends = " to ".join(map(self._plane.label, points[[0, -1]]))
            raise NoMatchError(f"no connected road follows the line from {ends}")

        self._check_length(path, points)
        if self._strict:
            self._check_offsets(lawless or path, points)  # from the carriageway that was drawn
        trimmed = self._trimmed(path, points)
        if not self._strict and abs(np.diff(points)).max() < OPEN_LEG_M:
            return trimmed
        rival = corridor.best_path(rival_of=path) or path
        if not self._strict:
            if _apart_m(path, rival) <= 2 * tolerance(self._network).line_m:
                return trimmed
        elif agreed := undisputed(trimmed, self._trimmed(rival, points)):
            if left_m := round(trimmed.covered_m.sum() - agreed.covered_m.sum()):
                self.warnings.append(
                    f"{left_m} m at the line's ends fit two roads, and are left out"
                )
            return agreed
        one, other = (
            longest_road(self._network, path, rival),
            longest_road(self._network, rival, path),
        )
        raise DoubtfulError(
            f"{one} and {other} fit the line about equally; add points, or give ids"
        )

    def _is_other_carriageway(self, path: Path, lawless: Path, may_lack_name: bool) -> bool:
        """Feeds often draw both directions of a divided road along one of its carriageways."""
        taken, drawn = path.segments, lawless.segments
        opposed = drawn.back_arc[drawn.arc == NO_ARC]
        instead = np.setdiff1d(taken.arc[taken.back_arc == NO_ARC], drawn.arc)
        names = road_names(self._network, opposed) & road_names(self._network, instead)
        is_beside = (path.offsets_m - lawless.offsets_m).max() <= MEDIAN_M
        return is_beside and bool(names if may_lack_name else names - {None})

    def _wrong_way(self, lawless: Path) -> WrongWayError:
        longest = np.where(lawless.segments.arc == NO_ARC, lawless.covered_m, -np.inf).argmax()
        road = road_label(self._network, lawless.segments.back_arc[longest])
        return WrongWayError(
            f"the line runs against {road}, which is one-way; give its points in driving order"
        )

    def _check_length(self, path: Path, points: Array) -> None:
        legs_m, driven_m = abs(np.diff(points)), np.diff(path.along_m)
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
                f"the line runs {offsets_m.mean():.0f} m beside "
                f"{longest_road(self._network, path)} on average, "
                "and may mean a road that the map lacks"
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

    def _trimmed(self, path: Path, points: Array) -> Path:
        # A closure anywhere on a segment blocks it, but a speed is for most of it or for none.
        share = 0.0 if self._strict else 0.5
        return without_clipped_ends(
            path, points, self._network.junction_count, self._noise_m, share
        )


def longest_road(network: Network, path: Path, but: Path | None = None) -> str:
    is_shared = np.isin(path.segments.arc, but.segments.arc if but else [])
    longest = np.where(is_shared, -np.inf, path.covered_m).argmax()
    return road_label(network, path.segments.arc[longest])


def _better_against_traffic(corridor: Corridor, path: Path | None) -> Path | None:
    """Return a path that fits clearly better by driving a one-way road the wrong way, if any."""
    if not corridor.has_one_ways or (path and path.cost <= LEAST_WRONG_WAY_COST):
        return None
    lawless = corridor.best_path(obey_one_ways=False)
    if not (path and lawless):
        return lawless
    against_m = lawless.covered_m[lawless.segments.arc == NO_ARC].sum()
    cuts_corner = against_m <= min(CUT_CORNER_M, abs(lawless.covered_m.sum()) / 4)
    allowed = min(LEAST_WRONG_WAY_COST + lawless.cost / 2, MOST_WRONG_WAY_COST)
    return None if cuts_corner or path.cost <= lawless.cost + allowed else lawless


def _apart_m(path: Path, rival: Path) -> float:
    """Return how far a rival strays from a path. Its ends may just reach further."""
    course = shapely.linestrings(as_pairs(np.append(path.segments.start, path.segments.end[-1])))
    nodes = shapely.points(as_pairs(rival.segments.start[1:]))
    return shapely.distance(course, nodes).max(initial=0.0)
