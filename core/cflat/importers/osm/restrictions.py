"""From `restriction` relations to turns, as sequences of nodes."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from itertools import product, takewhile
from typing import NamedTuple

from cflat.graph.roads import OFF_MAP, Restriction
from cflat.graph.timed_rules import Hours
from cflat.importers.osm import values
from cflat.importers.osm.columns import Way, WayTable
from cflat.importers.osm.conditional.rulebook import Rulebook
from cflat.importers.osm.elements import Element, positions_in
from cflat.importers.osm.notes import Tally
from cflat.importers.osm.rules import Rules
from cflat.importers.osm.values import Tags
from cflat.runtime.jit import Array

MAX_MEMBERS = 100  # each `from` is tried with each `to`, and each `via` with the others

# Why a relation is left out, as the notes put it after a count. The braces are for "cars".
_FOR_OTHERS = "not for {}"
_UNKNOWN_KIND = "of a kind that isn't read"
_INCOMPLETE = "without a from, a via or a to"
_AMBIGUOUS = "ambiguous"
_OFF_THE_ROADS = "off the map's roads for {}"
_DISJOINT = "with members that don't meet"
_SEVERAL = "with several from or to ways"
_TOO_LARGE = f"with over {MAX_MEMBERS} members"


class _UnusableError(Exception):
    """The message is one of the reasons above."""


class _Turn(NamedTuple):
    node_ids: list[int]  # from the node before the junction to its last
    exit_id: int | None  # None where the `to` way is not among the roads


def relation_types(rules: Rules) -> list[tuple[str, str]]:
    """Some mappers put the vehicle, or `conditional`, into the type."""
    return [("type", key) for key in (*_restriction_keys(rules), "restriction:conditional")]


def read_restrictions(
    relations: Sequence[Element],
    candidates: WayTable,
    node_id: Array,
    rules: Rules,
    book: Rulebook,
    tally: Tally,
) -> list[Restriction]:
    """Return the turns that relations forbid or prescribe, among the network's sorted `node_id`.

    `candidates` has the ways that were left out too, since they still show where a turn runs.
    """
    restrictions = []
    types = relation_types(rules)
    for relation in relations:
        if ("type", relation.tags["type"]) not in types:
            continue
        try:
            kinds, is_doubtful = _kinds(relation.tags, rules)
            located = {
                kind: [
                    found
                    for turn in _turns(relation, kind, candidates, rules)
                    if (found := _locate(turn, kind, node_id))
                ]
                for kind in kinds
            }
            if not any(located.values()):
                raise _UnusableError(_OFF_THE_ROADS)
        except _UnusableError as reason:
            tally.restrictions_left_out[str(reason).format(rules.vehicles)] += 1
        else:
            for kind, turns in located.items():
                if turns and (hours := kinds[kind]):
                    rule = book.add_ban(hours, turns[0].nodes[1])
                    turns = [turn._replace(rule=rule) for turn in turns]
                restrictions += turns
            tally.read["turn restriction"] += 1
            tally.timed["turn restriction"] += any(kinds.values())
            tally.doubtful["turn restriction"] += is_doubtful
    return restrictions


def _restriction_keys(rules: Rules) -> list[str]:
    return [*(f"restriction:{mode}" for mode in rules.binding_modes), "restriction"]


def _kinds(tags: Tags, rules: Rules) -> tuple[dict[str, Hours | None], bool]:
    """Return each kind that a relation may have, with its hours unless it always holds.

    Also tell whether a condition that cannot be evaluated makes a difference.
    """
    if not (cases := rules.conditional.cases_of_relation(tags, _restriction_keys(rules))):
        return {_kind(tags, rules): None}, False

    def kind_if_any(plain: Tags) -> str:
        with suppress(_UnusableError):
            return _kind(plain, rules)
        return ""

    found = {case: set(map(kind_if_any, cases.readings(case))) for case in cases.possible}
    kinds: dict[str, Hours | None] = {}
    for kind in sorted(set().union(*found.values()) - {""}):
        own = tuple(case for case, possible in found.items() if kind in possible)
        kinds[kind] = Hours(cases.conditions, own) if len(own) < len(found) else None
    if not kinds:
        raise _UnusableError(_FOR_OTHERS)
    return kinds, any(len(possible) > 1 for possible in found.values())


def _kind(tags: Tags, rules: Rules) -> str:
    """Return a value like `no_left_turn`."""
    if not set(values.items(tags.get("except", ""))).isdisjoint(rules.profile.vehicle.modes):
        raise _UnusableError(_FOR_OTHERS)
    for key in _restriction_keys(rules):
        plain = tags.get(key, "").lower()
        if _is_turn(plain):
            return plain
        if plain:
            raise _UnusableError(_FOR_OTHERS if plain == "none" else _UNKNOWN_KIND)
    is_for_others = any(key.startswith("restriction:") for key in tags)
    raise _UnusableError(_FOR_OTHERS if is_for_others else _UNKNOWN_KIND)


def _is_turn(kind: str) -> bool:
    """`no_right_turn_on_red` forbids no turn: it only makes one wait."""
    return kind.startswith(("no_", "only_")) and not kind.endswith("_on_red")


def _turns(relation: Element, kind: str, candidates: WayTable, rules: Rules) -> list[_Turn]:
    ids, members = defaultdict(list), dict.fromkeys(relation.members())
    if len(members) > MAX_MEMBERS:
        raise _UnusableError(_TOO_LARGE)
    for member in members:
        ids[member.kind, member.role].append(member.id)
    sources, targets = ids["w", "from"], ids["w", "to"]
    via_nodes, via_ways = ids["n", "via"], ids["w", "via"]
    if not (sources and targets and (via_ways or len(via_nodes) == 1)):
        raise _UnusableError(_INCOMPLETE)
    if (len(sources) > 1 and kind != "no_entry") or (len(targets) > 1 and kind != "no_exit"):
        raise _UnusableError(_SEVERAL)
    if kind.startswith("only_") and kind != "only_u_turn" and sources == targets and not via_ways:
        raise _UnusableError(_AMBIGUOUS)

    found_ways = candidates.find(sources + via_ways + targets)
    ways = {id_: way for id_, way in found_ways.items() if way.node_ids}
    via = [ways[way].node_ids for way in via_ways if way in ways]
    is_cut = len(via) < len(via_ways)
    known = [ways[way] for way in sources + targets if way in ways]
    roads = {way.id: way for way in known if not rules.way(way.tags).left_out}
    turns = []
    for source_id, target_id in product(sources, targets):
        source, target = roads.get(source_id), None if is_cut else roads.get(target_id)
        if source is None or (target is None and not kind.startswith("only_")):
            continue
        routes = _routes(source, via, rules) if via_ways else [via_nodes]
        found = [turn for route in routes for turn in _join(source, route, target, kind, rules)]
        if not found:
            raise _UnusableError(_OFF_THE_ROADS if is_cut else _DISJOINT)
        if target is None and len(routes) > 1:
            raise _UnusableError(_AMBIGUOUS)
        turns += found
    return turns


def _routes(source: Way, via: list[list[int]], rules: Rules) -> list[list[int]]:
    """Return each way to drive all via ways, end to end, starting on the `from` way."""
    node_ids = source.node_ids
    if not via:
        # They are all off the map. Only on a one-way is it clear at which end they were.
        forward, backward = rules.way(source.tags).access
        return [] if forward and backward else [[node_ids[-1 if forward else 0]]]
    ends = {end for way in via for end in (way[0], way[-1])}
    routes = []
    for start in sorted(ends & {node_ids[0], node_ids[-1]} or ends.intersection(node_ids)):
        route, remaining = [start], list(via)
        while way := next((way for way in remaining if route[-1] in (way[0], way[-1])), None):
            remaining.remove(way)
            route += way[1:] if way[0] == route[-1] else way[-2::-1]
        if not remaining:
            routes.append(_without_repeats(route))
    return routes


def _join(
    source: Way, route: list[int], target: Way | None, kind: str, rules: Rules
) -> list[_Turn]:
    if target is source and len(route) == 1 and kind.endswith("_u_turn"):
        return [_Turn([node, *route], node) for node in _neighbours(source, route[0]).values()]
    entries = _side(source, route[0], rules, is_leaving=False)
    exits = _side(target, route[-1], rules, is_leaving=True) if target else [None]
    return [_Turn([entry, *route], exit_id) for entry, exit_id in product(entries, exits)]


def _side(way: Way, junction: int, rules: Rules, *, is_leaving: bool) -> list[int]:
    """Return the node next to a junction on a way, or both where the way is a loop from there.

    A way should end at the junction. One that runs through is clear only if it is one-way.
    """
    neighbours = _neighbours(way, junction)
    node_ids = way.node_ids
    if len(neighbours) < 2 or junction in (node_ids[0], node_ids[-1]):
        return list(neighbours.values())
    forward, backward = rules.way(way.tags).access
    if forward and backward:
        raise _UnusableError(_AMBIGUOUS)
    return [neighbours["after" if bool(forward) == is_leaving else "before"]]


def _neighbours(way: Way, junction: int) -> dict[str, int]:
    node_ids = _without_repeats(way.node_ids)
    neighbours = {}
    # A way that ends on itself is there twice, and a relation means its end.
    ends = [place for place in (0, len(node_ids) - 1) if node_ids[place] == junction]
    for place in ends or [place for place, node in enumerate(node_ids) if node == junction]:
        if place > 0:
            neighbours["before"] = node_ids[place - 1]
        if place < len(node_ids) - 1:
            neighbours["after"] = node_ids[place + 1]
    return neighbours


def _without_repeats(node_ids: list[int]) -> list[int]:
    return [node for place, node in enumerate(node_ids) if not place or node != node_ids[place - 1]]


def _locate(turn: _Turn, kind: str, node_id: Array) -> Restriction | None:
    """A forbidden turn that leaves the map is moot. A prescribed one still forbids the others."""
    only = kind.startswith("only_")
    ids = turn.node_ids if turn.exit_id is None else [*turn.node_ids, turn.exit_id]
    nodes = tuple(takewhile(lambda node: node >= 0, positions_in(node_id, ids).tolist()))
    if len(nodes) > len(turn.node_ids):
        return Restriction(nodes, only)
    return Restriction((*nodes, OFF_MAP), only) if only and len(nodes) >= 2 else None
