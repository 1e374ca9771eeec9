"""OpenStreetMap files drawn in ASCII.

A capital letter is a node, and any other character is for the eye only. Columns and rows are both
`spacing_m` apart, with north at the top. A way is named by its nodes, and is residential unless its
tags say otherwise:

    town = OsmMap(
        '''
        A---B---C
            |
            D
        ''',
        ways={"AB": "", "BC": "highway=primary, oneway=yes", "BD": ""},
        nodes={"B": "highway=traffic_signals"},
        relations=[restriction("no_right_turn", "AB", "B", "BD")],
    )
    roads = read_network(town.write(tmp_path / "town.osm"))

A letter that a way names and the picture lacks is a node that was clipped off. So is a way that
only a relation names.
"""

import math
import re
import textwrap
from pathlib import Path
from xml.sax.saxutils import quoteattr

EARTH_RADIUS_M = 6_371_008.8
FIRST_NODE_ID = 5_000_000_000  # above 2**32, like most real ones
BERLIN = (52.5, 13.4)
AT_36_KMH = "highway=tertiary, maxspeed=40"  # 10 m/s
FREE_TURNS = Path(__file__).with_name("free_turns.toml")


def node_id(letter):
    return FIRST_NODE_ID + ord(letter)


def letters(node_ids):
    return "".join(chr(int(id_) - FIRST_NODE_ID) for id_ in node_ids)


def tags_of(tags):
    """Take a dict, or text like `highway=primary, oneway=yes`."""
    if not isinstance(tags, str):
        return dict(tags)
    return dict(tag.split("=", 1) for tag in re.split(r", (?=[\w:]+=)", tags) if tag)


def restriction(kind, source, via, target, tags=""):
    """Members are ways like `AB` or nodes like `B`, several of them separated by spaces."""
    roles = {"from": source, "via": via, "to": target}
    members = [(role, name) for role, names in roles.items() for name in names.split()]
    return members, {"type": "restriction"} | ({"restriction": kind} if kind else {}) | tags_of(
        tags
    )


class OsmMap:
    def __init__(self, picture, ways, nodes=None, relations=(), spacing_m=25, corner=BERLIN):
        rows = textwrap.dedent(picture).strip("\n").split("\n")
        self.cells = {
            mark: (column, row)
            for row, marks in enumerate(rows)
            for column, mark in enumerate(marks)
            if mark.isupper()
        }
        self.ways = ways if isinstance(ways, dict) else dict.fromkeys(ways.split(), "")
        self.nodes, self.relations = nodes or {}, relations
        self.spacing_m, self.corner = spacing_m, corner

    def way_id(self, name):
        return 1 + list(self.ways).index(name) if name in self.ways else 999

    def position(self, letter, towards=None, metres=0):
        """Return the (lat, lon) of a node, or of the point `metres` from it towards another."""
        start, end = self.cells[letter], self.cells[towards or letter]
        share = metres and metres / (math.dist(start, end) * self.spacing_m)
        return self.point(*(a + share * (b - a) for a, b in zip(start, end, strict=True)))

    def point(self, column, row):
        """Return the (lat, lon) of any place in the picture, or beyond it."""
        step = math.degrees(self.spacing_m / EARTH_RADIUS_M)
        lat, lon = self.corner
        return lat - row * step, lon + column * step / math.cos(math.radians(lat))

    def xml(self):
        lines = ['<?xml version="1.0" encoding="UTF-8"?>', '<osm version="0.6">']
        for letter in sorted(self.cells):
            place = 'lat="{:.7f}" lon="{:.7f}"'.format(*self.position(letter))
            tags = _tags_xml(tags_of(self.nodes.get(letter, "")))
            lines.append(f'<node id="{node_id(letter)}" {place}>{tags}</node>')
        for name, tags in self.ways.items():
            tags = tags_of(tags)
            tags = tags if "route" in tags else {"highway": "residential"} | tags
            nodes = "".join(f'<nd ref="{node_id(letter)}"/>' for letter in name)
            lines.append(f'<way id="{self.way_id(name)}">{nodes}{_tags_xml(tags)}</way>')
        for id_, (members, tags) in enumerate(self.relations, 1):
            listed = "".join(self._member_xml(role, name) for role, name in members)
            lines.append(f'<relation id="{id_}">{listed}{_tags_xml(tags)}</relation>')
        return "\n".join([*lines, "</osm>", ""])

    def write(self, path):
        path.write_text(self.xml(), encoding="utf-8")
        return path

    def _member_xml(self, role, name):
        kind, id_ = ("node", node_id(name)) if len(name) == 1 else ("way", self.way_id(name))
        return f'<member type="{kind}" ref="{id_}" role="{role}"/>'


def _tags_xml(tags):
    return "".join(f"<tag k={quoteattr(key)} v={quoteattr(value)}/>" for key, value in tags.items())
