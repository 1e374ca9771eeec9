"""The import of a map, step by step."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from cflat.graph.period import WEEK_S
from cflat.graph.roads import Roads
from cflat.graph.splitting.assemble import check_degrees
from cflat.importers.osm.conditional.rulebook import Rulebook
from cflat.importers.osm.elements import Positions
from cflat.importers.osm.features import Listing
from cflat.importers.osm.notes import Tally
from cflat.importers.osm.passage import find_passage
from cflat.importers.osm.postings import find_postings, posted_keys
from cflat.importers.osm.profile import Profile
from cflat.importers.osm.restrictions import read_restrictions
from cflat.importers.osm.rules import Access, Rules
from cflat.importers.osm.source import Source
from cflat.importers.osm.streets import Streets, read_streets
from cflat.importers.osm.travel import speed_keys, with_travel_times
from cflat.importers.osm.water import Shores
from cflat.importers.osm.ways import STORED_KEYS, pack_ways
from cflat.runtime.steps import Begin, Step, unwatched


def read_map(
    source: Source, profiles: Mapping[str, Profile], begin: Begin = unwatched
) -> dict[str, Roads]:
    """Return each vehicle's roads at free flow, all on the same nodes, arcs and ways."""
    vehicles = {name: Rules(profile) for name, profile in profiles.items()}
    begin(Step.NAMES)
    listing = Listing(source)
    begin(Step.SHORES)
    shores = Shores(source)
    positions = Positions(source, np.append(listing.node_ids, shores.node_ids))
    keys = STORED_KEYS.union(*(posted_keys(each) | speed_keys(each) for each in vehicles.values()))
    streets = read_streets(source, list(vehicles.values()), positions, keys, begin)
    features = listing.features(streets.ways.id, positions.of_others)
    features = features._replace(water=shores.water(streets, positions.of_others(shores.node_ids)))
    del listing, shores, positions
    # Early, since a barrier forbids a turn for each pair of its arcs.
    check_degrees(np.bincount(streets.arcs.head), streets.node_id)
    shared = replace(_shared_roads(streets), features=features)
    roads = {}
    for name, rules in vehicles.items():
        begin(Step.RULES)
        roads[name] = _roads_for(rules, streets, shared)
    return roads


def _shared_roads(streets: Streets) -> Roads:
    arcs = streets.arcs
    return Roads(
        node_id=streets.node_id,
        lat=streets.lat,
        lon=streets.lon,
        tail=arcs.tail,
        head=arcs.head,
        length_m=arcs.length_m,
        # All arcs share one constant shape of a second, so that a scale is a travel time.
        first_point=np.array([0, 1]),
        point_s=np.zeros(1),
        travel_s=np.ones(1),
        shape=np.zeros(len(arcs.tail), np.int32),
        period_s=WEEK_S,
        speeds="free_flow",
        ways=pack_ways(streets),
        way=arcs.way,
        is_forward=arcs.is_forward,
    )


def _roads_for(rules: Rules, streets: Streets, shared: Roads) -> Roads:
    book, tally = Rulebook(), Tally()
    passage = find_passage(streets, rules, book, tally)
    roads = replace(shared, is_open=passage.is_open)
    roads = with_travel_times(roads, streets, rules, book, tally)
    turns = read_restrictions(
        streets.relations, streets.candidates, streets.node_id, rules, book, tally
    )
    roads = replace(
        roads,
        is_local=np.isin(passage.access, (Access.PRIVATE, Access.LOCAL)),
        is_private=passage.access == Access.PRIVATE,
        private_gates=passage.private_gates,
        postings=find_postings(streets, rules, passage.is_open),
        restrictions=tuple(sorted({*turns, *passage.blocked})),
        u_turn_clearance_s=rules.profile.delays.u_turn_clearance_s,
        notes=tally.notes(),
    )
    return replace(roads, rules=book.packed(roads))
