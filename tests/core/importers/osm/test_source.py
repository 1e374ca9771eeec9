"""One map, in all the forms in which people have it."""

import bz2
import gc
import gzip
import lzma
import os
import re
from pathlib import Path

import osmium
import pytest
import zstandard

from cflat.importers import read_network
from tests.support.osm import OsmMap, node_id, restriction

TOWN = OsmMap(
    """
    A---B---C---E
        |
        D
    """,
    {"AB": {"name": "Straße 100%, =x y"}, "BCE": "oneway=yes", "BD": ""},
    {"C": "barrier=bollard"},
    [restriction("no_right_turn", "AB", "B", "BD")],
)
XML = TOWN.xml()
HEAD, BODY = XML.splitlines()[:2], XML.splitlines()[2:-1]
NODE_C = BODY[2]
PACKERS = {
    "plain": bytes,
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zstd": zstandard.compress,
}


def document(lines):
    return "\n".join([*HEAD, *lines, "</osm>"])


@pytest.fixture
def convert(tmp_path):
    def converted(xml, format_="pbf"):
        path = tmp_path / "converted"
        with osmium.SimpleWriter(osmium.io.File(path, format_)) as writer:
            osmium.apply(osmium.io.Reader(osmium.io.FileBuffer(xml.encode(), "osm")), writer)
        return path.read_bytes()

    return converted


@pytest.fixture
def assert_is_town(write, spell):
    def check(content):
        found = spell(read_network(write(content, "misnamed.csv")))
        assert (found.arcs, found.turns) == ("AB BA BC BD CE DB", ["no ABD", "no BCE"])
        assert found.roads.ways.text(found.roads.ways.name[0]) == "Straße 100%, =x y"
        assert (found.roads.lat[3], found.roads.lon[3]) == pytest.approx(TOWN.position("D"))

    return check


@pytest.mark.parametrize("packer", PACKERS)
@pytest.mark.parametrize("format_", ["xml", "pbf"])
def test_content_tells_the_format_and_the_compression(assert_is_town, convert, format_, packer):
    assert_is_town(PACKERS[packer](XML.encode() if format_ == "xml" else convert(XML)))


SAVED = {
    "a BOM": XML.encode("utf-8-sig"),
    "UTF-16 that says UTF-8": XML.encode("utf-16"),
    "UTF-16 without a BOM": XML.replace("UTF-8", "UTF-16").encode("utf-16-be"),
    "Windows-1252": XML.replace("UTF-8", "windows-1252").encode("cp1252"),
    "CRLF": XML.replace("\n", "\r\n"),
    "one line": XML.replace("\n", ""),
    "blank lines first": "\n\n" + XML,
    "a long comment first": XML.replace("<osm ", f"<!-- {'<licence> ' * 999} --><osm "),
    "no declaration": XML.partition("\n")[2],
    "backwards": document(reversed(BODY)),
    "everything twice": document(BODY + BODY),
    "Overpass": document(
        [
            '<note>From openstreetmap.org</note><meta osm_base="2027-01-04T08:00:00Z"/>',
            *(line.replace(" id=", ' version="3" id=') for line in reversed(BODY)),
            re.sub("<tag.*?>", "", NODE_C),
        ]
    ),
}


@pytest.mark.parametrize("form", SAVED)
def test_xml_is_read_however_it_is_saved(assert_is_town, form):
    assert_is_town(SAVED[form])


def test_xml_may_come_through_a_pipe(spell):
    outlet, inlet = os.pipe()
    with os.fdopen(outlet):
        with os.fdopen(inlet, "wb") as pipe:
            pipe.write(XML.encode())
        assert spell(read_network(Path(f"/dev/fd/{outlet}"))).arcs == "AB BA BC BD CE DB"


@pytest.mark.parametrize("name", ["-", "http:town", "town.osm.gz"])
def test_no_name_of_a_file_is_special(write, convert, monkeypatch, name):
    monkeypatch.chdir(write(convert(XML), name).parent)
    assert len(read_network(Path(name)).tail) == 6


def test_new_elements_in_josm_have_negative_ids(write):
    roads = read_network(write(re.sub(r'\b(id|ref)="', r'\1="-', XML).replace('"', "'")))
    assert roads.node_id.tolist() == [-node_id(letter) for letter in "EDCBA"]
    assert roads.ways.id.tolist() == [-3, -2, -1]
    assert [turn.nodes for turn in roads.restrictions] == [(3, 2, 0), (4, 3, 1)]


@pytest.mark.parametrize("mark", ["action='delete' visible='true'", 'visible="false"'])
@pytest.mark.parametrize(
    ("element", "arcs", "turns"),
    [
        ('way id="1"', "BC BD CE DB", ["no BCE"]),
        ('relation id="1"', "AB BA BC BD CE DB", ["no BCE"]),
        (f'node id="{node_id("E")}"', "AB BA BC BD DB", ["no ABD"]),
    ],
)
def test_what_is_marked_as_deleted_is_gone(write, spell, mark, element, arcs, turns):
    found = spell(read_network(write(XML.replace(element, f"{element} {mark}"))))
    assert (found.arcs, found.turns) == (arcs, turns)


@pytest.mark.parametrize("position", ["", 'lat="95" lon="13"', 'lat="52"'])
def test_a_node_without_a_valid_position_cuts_its_way(write, spell, position):
    damaged = XML.replace(NODE_C, re.sub(r'lat=.*lon="[^"]*"', position, NODE_C))
    assert spell(read_network(write(damaged))).arcs == "AB BA BD DB"


def versions_of(line):
    return [line.replace(" id=", f' version="{version}" id=') for version in (1, 2)]


REFUSED = {
    "cut-off XML": (XML[:-30], "damaged or cut off (XML parsing error at line 11"),
    "a bad coordinate": (XML.replace('lat="52.5', 'lat="52,5'), "damaged or cut off"),
    "a bad id": (XML.replace('way id="1"', 'way id="one"'), "damaged or cut off"),
    "cut-off gzip": (gzip.compress(XML.encode())[:-20], "compressed data is cut off"),
    "cut-off bzip2": (bz2.compress(XML.encode())[:-20], "compressed data is cut off"),
    "corrupt bzip2": (bz2.compress(XML.encode())[:20] + bytes(400), "compressed data is corrupt"),
    "changes": ('<osmChange version="0.6"><create/></osmChange>', "a file of changes"),
    "versions of a node": (document(BODY + versions_of(BODY[0])), "a history file"),
    "versions of a way": (document(BODY + versions_of(BODY[5])), "a history file"),
    "nothing": (document([]), "no roads for cars; give"),
    "footways": (XML.replace("residential", "footway"), "no roads for cars"),
    "tracks": (XML.replace("residential", "track"), "(ways left out: 3 not meant for cars)"),
    "ways alone": (document(BODY[5:]), "roads but not their nodes"),
    "a timeout in Overpass": (
        document([*BODY, "<remark> runtime error: Query timed out </remark>"]),
        "Overpass stopped before the end, saying 'runtime error: Query timed out'",
    ),
}


@pytest.mark.parametrize("fault", REFUSED)
def test_a_fault_is_named(write, refusal, fault):
    content, message = REFUSED[fault]
    assert message in refusal(read_network, write(content))


def test_a_history_pbf_is_told_by_its_header(write, refusal, convert):
    assert "a history file" in refusal(read_network, write(convert(XML, "osh.pbf")))


def test_a_pbf_is_refused_wherever_it_is_cut_before_its_relations(write, refusal, convert):
    content = convert(XML)
    for size in range(15, content.rindex(b"OSMData") - 6):
        assert re.search("cut off|no roads", refusal(read_network, write(content[:size])))


def test_a_corrupt_pbf_is_refused(write, refusal, convert):
    assert "damaged or cut off" in refusal(read_network, write(convert(XML)[:-20] + bytes(20)))


def test_text_that_is_not_utf_8_is_refused_and_the_process_lives(write, refusal, convert):
    # So many that osmium's writer fails while it is still being given more.
    nodes = [NODE_C.replace(str(node_id("C")), str(id_)) for id_ in range(1, 200_000)]
    content = convert(document(nodes + BODY), "pbf,pbf_compression=none")
    path = write(content.replace(b"bollard", b"boll\xffrd"))
    assert "damaged or cut off (invalid Unicode" in refusal(read_network, path)
    gc.collect()
