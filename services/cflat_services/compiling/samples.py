"""A tiny generated town, in each kind of file that a network is imported from."""

from itertools import pairwise
from pathlib import Path

from cflat.graph.roads import Roads
from cflat.importers import read_network
from cflat.importers.speeds import apply_speeds

SIDE = 8  # nodes along each street
NODES = range(SIDE * SIDE)
STREETS = [
    *(NODES[row * SIDE :][:SIDE] for row in range(SIDE)),
    *(NODES[column::SIDE] for column in range(SIDE)),
]
ARCS = [arc for street in STREETS for pair in pairwise(street) for arc in (pair, pair[::-1])]


def position(node: int) -> tuple[float, float]:
    return 52.5 + 0.002 * (node // SIDE), 13.4 + 0.003 * (node % SIDE)


def networks(folder: Path) -> list[Roads]:
    def written(name: str, lines: list[str]) -> Path:
        (folder / name).write_text("\n".join([*lines, ""]))
        return folder / name

    nodes = ["id,lat,lon", *("{},{},{}".format(node, *position(node)) for node in NODES)]
    edges = ["from,to,00:00,08:00,length_m", *(f"{tail},{head},20,40,220" for tail, head in ARCS)]
    tpgr = [f"{len(NODES)} {len(ARCS)} {2 * len(ARCS)} 86400"]
    peak_s = 30_600  # between full hours, so that estimates get snapshots of their own
    tpgr += (f"{tail} {head} 2 0 20 {peak_s} {200 + tail % 7}" for tail, head in ARCS)
    by_way = written("ways.csv", ["way,day,time,speed_kmh", "1,mon,08:00,10", "1,mon,09:00,20"])
    by_pair = written("pairs.csv", ["from,to,time,speed_kmh", "1,2,08:00,15"])
    constant = ["from,to,seconds,length_m", *(f"{tail},{head},20,220" for tail, head in ARCS)]

    town = read_network(written("town.osm", _map()))
    placed = read_network(written("town.tpgr", tpgr), written("nodes.csv", nodes))
    unplaced = read_network(written("edges.csv", edges))
    # Each reader's arrays have types of their own, and so have those that speeds were applied to.
    for roads in (town, placed, unplaced, read_network(written("constant.csv", constant))):
        apply_speeds(roads, [by_pair, by_pair])
    return [town, apply_speeds(town, ["modelled", by_way]), placed, unplaced]


def _map() -> list[str]:
    """It has a toll road, and a turn that is forbidden."""
    lines = ['<?xml version="1.0"?>', '<osm version="0.6">']
    lines += ('<node id="{}" lat="{}" lon="{}"/>'.format(node, *position(node)) for node in NODES)
    for way, street in enumerate(STREETS, 1):
        lines += [f'<way id="{way}">', *(f'<nd ref="{node}"/>' for node in street)]
        tags = {"highway": "primary", "name": f"Street {way}", "toll": "no" if way % 5 else "yes"}
        lines += [*(f'<tag k="{key}" v="{value}"/>' for key, value in tags.items()), "</way>"]
    return [
        *lines,
        '<relation id="1"><member type="way" ref="2" role="from"/>',
        f'<member type="node" ref="{SIDE}" role="via"/>',
        f'<member type="way" ref="{SIDE + 1}" role="to"/>',
        '<tag k="type" v="restriction"/><tag k="restriction" v="no_left_turn"/></relation>',
        "</osm>",
    ]
