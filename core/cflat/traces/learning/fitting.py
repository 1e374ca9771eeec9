"""From sums and the prior to each vehicle's metric. The map and the turn graphs don't change."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cflat.graph.adjacency import per_link
from cflat.graph.period import WEEK_S
from cflat.metric.functions import CONSTANT, EVENLY_SPACED, Functions, least_ratios
from cflat.metric.network import Network
from cflat.runtime.jit import Array
from cflat.traces.learning.curves import few_curves, slots_of_the_week
from cflat.traces.learning.pooling import Cells, Groups, link_factors, shape_by_the_hour
from cflat.traces.learning.prior import NO_TURN, Prior, look_up
from cflat.traces.learning.sums import HOUR_S, HOURS, LEAST_PASSES, Sums, Table

# The quickest route seeks out the roads whose estimates are too good, and drivers avoid a road for
# a reason. So one without data takes this much longer than its groups suggest.
CAUTION = 0.3
# Half of that is left at so many passes, plus this share of those of the road that a driver is on.
CAUTION_PASSES, CAUTION_SHARE = 2.0, 0.02
LEAST_FACTOR = 0.4  # of the prior
TURN_PASSES = 10.0  # of pretended driving
RELUCTANCE_S = 8.0  # for a turn that is e times rarer than another from its link
RARE_PASSES = 3.0  # that each turn is taken to have had besides
MOST_SHIFT = 0.5  # of a link's time, that may move to the turns after it


class _Times(NamedTuple):
    curves: Array  # by slot
    # Per link
    curve: Array
    scale_s: Array

    def table_s(self) -> Array:
        return self.curves[self.curve] * self.scale_s[:, None].astype(np.float32)

    def least_s(self) -> Array:
        return self.curves.min(axis=1)[self.curve] * self.scale_s


def fit(networks: Sequence[Network], sums: Sums) -> list[Network]:
    """The sums are the first vehicle's. Others go with its traffic, but no faster than alone."""
    prior, *others = map(Prior, networks)
    link, hour = np.divmod(sums.links.keys, HOURS)
    passes, seconds = sums.links.columns.astype(np.float64)
    slots = slots_of_the_week(
        observed_s=np.bincount(hour, seconds, HOURS),
        expected_s=np.bincount(hour, passes * prior.at_s(link, hour), HOURS),
        prior_s=np.bincount(prior.link_curve, prior.link_s * prior.is_open) @ prior.curves,
    )
    link_passes = sums.link_passes(prior.link_count)
    weight = (link_passes + 0.1) * np.where(prior.is_open, prior.link_s, 1e-3)
    times = _link_times(prior, Cells(link, slots[hour], passes, seconds), slots, weight)
    few_passes = CAUTION_PASSES + CAUTION_SHARE * weight @ link_passes / weight.sum()
    doubt = few_passes / (few_passes + link_passes)
    times = times._replace(scale_s=times.scale_s * (1 + CAUTION * doubt))
    edge_turn_s, shift_s = _turn_times(prior, sums.turns, MOST_SHIFT * times.least_s())
    mean = times.curves.mean(axis=1)[times.curve]
    times = times._replace(scale_s=times.scale_s - shift_s / mean)

    fitted = [_retimed(prior, times, slots, edge_turn_s)]
    edges = np.unique(prior.edge_turn, return_index=True)[1]
    for other in others:
        turn_s = look_up(prior.turn_keys, edge_turn_s[edges], other.edge_turn, 0.0)
        turn_s = np.maximum(turn_s, other.network.metric.edge_turn_s)
        fitted.append(_retimed(other, _following(other, prior, times, weight), slots, turn_s))
    return fitted


def _link_times(prior: Prior, cells: Cells, slots: Array, weight: Array) -> _Times:
    """Find the links' levels, then their curves, and then their levels on those curves."""
    groups, in_slot = Groups(prior), slots == np.arange(slots.max() + 1)[:, None]
    unused = np.flatnonzero(~in_slot.any(axis=1))  # the nights of all but the first kind of day
    in_slot[unused] = in_slot[unused % 24]
    own_curves = (prior.curves @ in_slot.T / in_slot.sum(axis=1)).astype(np.float32)
    mean_s = prior.link_s * own_curves.mean(axis=1)[prior.link_curve]

    def levelled(curves: Array, curve: Array) -> _Times:
        """Start from the prior's level, so that no data is counted twice."""
        scale_s = mean_s / curves.mean(axis=1)[curve]
        expected_s = scale_s[cells.link] * curves[curve[cells.link], cells.slot]
        factor = link_factors(groups, cells, expected_s, mean_s)
        return _Times(curves, curve, scale_s * np.maximum(factor, LEAST_FACTOR))

    table_s = levelled(own_curves, prior.link_curve).table_s()
    shape_by_the_hour(table_s, groups, cells)
    return levelled(*few_curves(table_s, weight))


def _turn_times(prior: Prior, turns: Table, most_shift_s: Array) -> tuple[Array, Array]:
    """Return each edge's turn's seconds, and the seconds that move from each link to its turns.

    A queue for one turn shows as a longer time on the link before it than the other turns have.
    """
    passes, turning_s, excess_s = turns.columns.astype(np.float64)
    link, prior_s = turns.keys // prior.link_count, prior.turn_s(turns.keys)
    mean_excess_s = np.bincount(link, excess_s)[link] / np.bincount(link, passes)[link]
    factor = (turning_s.sum() + HOUR_S) / (passes @ prior_s + HOUR_S)
    observed_s = turning_s + excess_s - passes * mean_excess_s
    turn_s = (observed_s + TURN_PASSES * factor * prior_s) / (passes + TURN_PASSES)

    has_turn = prior.edge_turn != NO_TURN
    edge_s = factor * prior.network.metric.edge_turn_s.astype(np.float64)
    edge_s = look_up(turns.keys, turn_s, prior.edge_turn, edge_s)
    edge_s[has_turn] += _reluctance_s(prior, turns)[has_turn]
    # No turn can take less than no time.
    before, shift_s = prior.edge_turn[has_turn] // prior.link_count, np.zeros(prior.link_count)
    np.maximum.at(shift_s, before, -edge_s[has_turn])
    shift_s = np.minimum(shift_s, most_shift_s)
    edge_s[has_turn] += shift_s[before]
    return np.maximum(edge_s, 0), shift_s


def _reluctance_s(prior: Prior, turns: Table) -> Array:
    """Return per edge how much dearer its turn is for being rare, as in a logit model of choice.

    The usual turn gets as much cheaper, so what drivers take on average stays as it was measured.
    """
    passes, link = turns.columns[0].astype(np.float64), turns.keys // prior.link_count
    total, rarities = (
        np.bincount(link, each, prior.link_count)[prior.edge_turn // prior.link_count]
        for each in (passes, passes * -np.log(passes + RARE_PASSES))
    )
    rarity = -np.log(look_up(turns.keys, passes, prior.edge_turn, 0.0) + RARE_PASSES)
    return RELUCTANCE_S * (rarity * total - rarities) / np.maximum(total, LEAST_PASSES)


def _following(own: Prior, led: Prior, times: _Times, weight: Array) -> _Times:
    """Where the vehicle is the quicker one on an empty road, it keeps that lead."""
    table_s = times.table_s()
    table_s -= (np.maximum(led.link_s - own.link_s, 0) * led.is_open)[:, None]
    table_s *= np.where(led.is_open, 1, own.link_s / led.link_s)[:, None]
    np.maximum(table_s, own.link_s[:, None].astype(np.float32), out=table_s)
    curves, curve = few_curves(table_s, weight)
    scale_s = table_s.mean(axis=1) / curves.mean(axis=1)[curve]
    return _Times(curves, curve, np.maximum(scale_s, own.link_s / curves.min(axis=1)[curve]))


def _retimed(prior: Prior, times: _Times, slots: Array, edge_turn_s: Array) -> Network:
    network, link = prior.network, prior.network.graph.arc_link
    week = times.curves[:, np.append(slots, slots[0])]
    worst = week.max(axis=1)
    arc_worst_s = (times.scale_s * worst[times.curve])[link] * prior.arc_share
    # An arc of over an hour could shed its delay faster than the clock runs.
    is_constant = prior.is_ferry[link] | (arc_worst_s > HOUR_S)
    arc_worst_s = np.where(prior.is_ferry[link], network.functions.arc_worst_s, arc_worst_s)
    functions = Functions(
        period_s=float(WEEK_S),
        first_point=np.arange(len(week) + 1, dtype=np.int32) * (HOURS + 1),
        first_time=np.full(len(week), EVENLY_SPACED, np.int32),
        ratio=(week / worst[:, None]).astype(np.float32).ravel(),
        time_s=np.empty(0),
        arc_function=np.where(is_constant, CONSTANT, times.curve[link]).astype(np.int32),
        arc_worst_s=arc_worst_s.astype(np.float64),
    )
    best_s = per_link(network.graph, arc_worst_s * least_ratios(functions)[functions.arc_function])
    turn_s = edge_turn_s.astype(np.float32)
    arrays = network.map_arrays() | network.metric_arrays()
    arrays |= {f"functions.{name}": getattr(functions, name) for name in Functions._fields[1:]}
    arrays["metric.edge_turn_s"] = turn_s
    arrays["metric.edge_best_s"] = best_s[network.turns.edge_link] + turn_s
    # A link that crosses a border has one curve too, by the hours of the zone in which it begins.
    local = Network.from_arrays(arrays, WEEK_S, network.zone)
    return local.in_zones(network.zones, network.node_zone, by_link=True)
