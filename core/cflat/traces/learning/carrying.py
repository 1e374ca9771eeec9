"""Take sums to another map, on which links may be split, joined, renumbered or gone."""

import numpy as np
from scipy.sparse import csr_array

from cflat.graph.adjacency import NO_ARC
from cflat.incidents.matching.moved import find_again
from cflat.runtime.jit import Array
from cflat.traces.learning.prior import Prior
from cflat.traces.learning.sums import HOURS, Sums, Table


def carry(sums: Sums, old: Prior, new: Prior) -> Sums:
    before, after = old.network.graph, new.network.graph
    turn_links = np.array(np.divmod(sums.turns.keys, old.link_count))
    links = np.union1d(sums.links.keys // HOURS, turn_links)
    arcs = np.flatnonzero(np.isin(before.arc_link, links))
    ends, nodes = np.column_stack([before.arc_tail[arcs], before.arc_head[arcs]]), old.network.nodes
    tails, heads = (new.network.find(nodes.id[each]) for each in ends.T)
    degrees = np.stack([nodes.lat[ends], nodes.lon[ends]], axis=-1)
    row, new_arc, weight = find_again(new.network, tails, heads, degrees)
    old_arc, share = arcs[row], weight / np.bincount(row, weight)[row]

    # What one pass of an old link, and one of its seconds, give to each new link
    covered_m = share * before.arc_length_m[old_arc]
    covered = covered_m / np.maximum(after.arc_length_m[new_arc], 1e-3)
    pairs = before.arc_link[old_arc], after.arc_link[new_arc]
    link, hour = np.divmod(sums.links.keys, HOURS)
    tables = []
    for column, gives in zip(
        sums.links.columns,
        (np.minimum(covered, 1) * new.arc_share[new_arc], share * old.arc_share[old_arc]),
        strict=True,
    ):
        by_hour = csr_array((column, (hour, link)), (HOURS, old.link_count))
        tables.append(
            (by_hour @ csr_array((gives, pairs), (old.link_count, new.link_count))).tocoo()
        )
    passes, seconds = tables
    keys = np.concatenate([each.col.astype(np.int64) * HOURS + each.row for each in tables])
    columns = np.append(passes.data, 0 * seconds.data), np.append(0 * passes.data, seconds.data)
    return Sums(
        Table.of(keys, *columns), _turns(sums.turns, turn_links, old, new, old_arc, new_arc)
    )


def _turns(
    turns: Table, links: Array, old: Prior, new: Prior, old_arc: Array, new_arc: Array
) -> Table:
    """A turn stays where its two arcs still end and begin links that meet."""
    before, after = old.network.graph, new.network.graph
    closing, opening = np.full((2, old.network.arc_count), NO_ARC)
    closes = np.isin(new_arc + 1, after.first_arc)
    opens = np.isin(new_arc, after.first_arc)
    closing[old_arc[closes]], opening[old_arc[opens]] = new_arc[closes], new_arc[opens]
    one, other = closing[before.first_arc[links[0] + 1] - 1], opening[before.first_arc[links[1]]]
    is_kept = (one != NO_ARC) & (other != NO_ARC) & (after.arc_head[one] == after.arc_tail[other])
    keys = after.arc_link[one].astype(np.int64) * new.link_count + after.arc_link[other]
    return Table.of(keys[is_kept], *turns.columns[:, is_kept])
