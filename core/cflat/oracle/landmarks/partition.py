"""Cutting the network into cells of equal size with few roads between them, by KaHIP's KaFFPa."""

import numpy as np

from cflat.graph.adjacency import owners
from cflat.graph.turn_graph import TurnGraph
from cflat.runtime.jit import Array

NO_CELL = -1
IMBALANCE = 0.03


def partition(turns: TurnGraph, vertices: Array, cells: int, random: np.random.Generator) -> Array:
    """Return each vertex's cell, or NO_CELL if it is not among those given."""
    import kahip
    from scipy.sparse import csr_array

    cell = np.full(len(turns.first_out) - 1, NO_CELL)
    if cells >= len(vertices):
        cell[vertices] = np.arange(len(vertices))
        return cell
    # KaHIP wants each edge once in either direction, and no loops.
    tail, head = _ends(turns)
    ends = np.append(tail, head), np.append(head, tail)
    edges = csr_array((ends[0] != ends[1], ends), (len(cell), len(cell)))[vertices][:, vertices]
    edges.eliminate_zeros()
    _, cell[vertices] = kahip.kaffpa(
        [1] * len(vertices),
        edges.indptr.tolist(),
        [1] * edges.nnz,
        edges.indices.tolist(),
        cells,
        IMBALANCE,
        True,  # print nothing
        int(random.integers(2**31)),
        kahip.FAST,
    )
    return cell


def on_boundary(turns: TurnGraph, cell: Array) -> Array:
    """Tell for each vertex whether an edge joins it to another cell."""
    tail, head = _ends(turns)
    is_cut = (cell[tail] != cell[head]) & (cell[tail] != NO_CELL) & (cell[head] != NO_CELL)
    return np.bincount(np.append(tail[is_cut], head[is_cut]), minlength=len(cell)) > 0


def _ends(turns: TurnGraph) -> tuple[Array, Array]:
    return owners(turns.first_out), turns.edge_head
