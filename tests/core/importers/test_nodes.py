import pytest

from cflat.importers import read_network

TPGR = "2 1 1 864000\n0 1 1 0 5\n"
EDGES = "from,to,seconds\n0,1,5\n"


@pytest.mark.parametrize("network", [TPGR, EDGES])
def test_coordinates_follow_ids_and_a_row_may_repeat(write, network):
    nodes = write("id,lon,lat\n1,-180,90\n0,13.4,52.5\n1,-180.0,90\n", "nodes")
    roads = read_network(write(network), nodes)
    assert (roads.lat.tolist(), roads.lon.tolist()) == ([52.5, 90], [13.4, -180])


def test_a_node_that_no_edge_names_is_isolated(write, arcs):
    nodes = write(f"id,lat,lon\n{2**63},3,3\n0,1,1\n1,2,2\n", "nodes")
    roads = read_network(write(EDGES), nodes)
    assert (roads.node_id.tolist(), roads.lat.tolist()) == ([0, 1, 2**63], [1, 2, 3])
    assert arcs(roads) == [(0, 1, [(0, 5)])]


@pytest.mark.parametrize(
    ("network", "rows", "expected"),
    [
        (EDGES, "0,1,1", "node 1 has no coordinates"),
        (TPGR, "1,1,1", "node 0 has no coordinates"),
        (TPGR, "0,1,1\n1,1,1\n2,1,1", "line 4: node 2 is not in the network"),
        (TPGR, "-1,1,1", "line 2: node -1 is not in the network"),
        (EDGES, "0,1,1\n1,1,1\n0,1,2", "line 4: node 0 is at lat 1.0, lon 2.0, but line 2 has"),
        (EDGES, "0,1,1\n1,90.5,1", "line 3: node 1 is at lat 90.5, lon 1.0; give degrees"),
        (EDGES, "0,1,-181\n1,1,1", "line 2: node 0 is at lat 1.0, lon -181.0"),
        (EDGES, "0,nan,1\n1,1,1", "line 2: node 0 is at lat nan"),
        (EDGES, "0,1,1\n1,,", "line 3: column 'lat' is empty"),
    ],
)
def test_a_bad_node_is_named_in_the_nodes_file(write, refusal, network, rows, expected):
    nodes = write(f"id,lat,lon\n{rows}\n", "nodes")
    message = refusal(read_network, write(network), nodes)
    assert message.startswith(str(nodes))
    assert expected in message
