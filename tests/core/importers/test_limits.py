"""The limits on what a file holds and unpacks to, at a thousandth of their size."""

import bz2
import gzip
import io
import lzma
import random
import sys
import tracemalloc
import zlib
from pathlib import Path

import osmium
import pytest
import zstandard

from cflat.importers import limits, read_network, table
from cflat.importers.header import Layout
from cflat.importers.text import read_blocks, read_bytes, read_stream
from cflat_services.cli.inputs import read_batch, read_whole
from tests.support.osm import OsmMap

TOWN = OsmMap("A---B", "AB")


@pytest.fixture(autouse=True)
def one_megabyte(monkeypatch):
    monkeypatch.setenv("CFLAT_MAX_FILE_MB", "1")


class Endless(io.RawIOBase):
    def __init__(self, opening, filler):
        self._opening, self._filler = opening, filler

    def readable(self):
        return True

    def readinto(self, buffer):
        data, self._opening = (
            self._opening or self._filler * (len(buffer) // len(self._filler)),
            b"",
        )
        buffer[: len(data)] = data
        return len(data)


@pytest.mark.parametrize("compress", [gzip.compress, lzma.compress, zstandard.compress])
def test_a_bomb_is_refused_before_any_of_it_is_parsed(write, refusal, compress):
    bomb = write(compress(b"1,2,30\n" * 500_000))
    assert "over 200 times its size" in refusal(next, read_blocks(bomb))


def test_a_bomb_is_never_held(write, refusal, monkeypatch):
    monkeypatch.setenv("CFLAT_MAX_FILE_MB", "40")
    bomb = write(gzip.compress(b"1" * 10**6) * 50)
    tracemalloc.start()
    try:
        assert "limit of 40 MB" in refusal(read_bytes, bomb)
        assert tracemalloc.get_traced_memory()[1] < 10**7
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("compress", [bytes, zstandard.compress])
def test_what_is_read_in_pieces_may_be_larger(write, refusal, monkeypatch, compress):
    content = random.Random(1).randbytes(10**6).hex()
    path = write(compress(content.encode()))
    assert "".join(read_blocks(path)) == content
    assert "raise CFLAT_MAX_FILE_MB" in refusal(read_bytes, path)
    monkeypatch.setattr(limits, "MAX_STREAMED_BYTES", 1_500_000)
    assert "limit of 1.5 MB" in refusal(list, read_blocks(path))


def test_bzip2_is_limited(write, refusal):
    assert "limit of 1 MB" in refusal(read_network, write(bz2.compress(b"<osm>" + b" " * 10**6)))


def test_a_pbf_is_judged_by_what_its_blocks_unpack_to(write, refusal, tmp_path, monkeypatch):
    with osmium.SimpleWriter(str(path := tmp_path / "town.osm.pbf")) as writer:
        osmium.apply(str(TOWN.write(tmp_path / "town.osm")), writer)
    monkeypatch.setenv("CFLAT_MAX_FILE_MB", "0.0001")
    assert len(read_network(path).tail) == 2

    def number(value):  # in two bytes
        return bytes([value & 127 | 128, value >> 7])

    packed = zlib.compress(bytes(2**21))
    blob = b"\x1a" + number(len(packed)) + packed + b"\x10\x80\x80\x80\x01"  # its size comes last
    header = b"\x0a\x07OSMData\x18" + number(len(blob))
    bomb = path.read_bytes() + len(header).to_bytes(4) + header + blob
    assert "over 200 times its size" in refusal(read_network, write(bomb))


@pytest.mark.parametrize(
    ("opening", "filler"),
    [(b"", b"1\n"), (gzip.compress(b"1"), b"\0"), (gzip.compress(b"1"), gzip.compress(b""))],
    ids=["lines", "padding", "empty streams"],
)
def test_an_endless_pipe_is_refused(refusal, opening, filler):
    assert "limit of 1 MB" in refusal(read_stream, Endless(opening, filler))


@pytest.mark.parametrize(
    ("opening", "filler"), [(b"from,to\n", b"1,2\n"), (b'[{"id": 1},\n', b"{},\n"), (b"{", b" ")]
)
@pytest.mark.parametrize("read", [read_whole, lambda path: list(read_batch(path, None).runs)])
def test_endless_standard_input_is_refused(refusal, monkeypatch, read, opening, filler):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BufferedReader(Endless(opening, filler))))
    assert "standard input: the content is above the limit" in refusal(read, Path("-"))


def test_lines_are_not_counted_past_32_bits(write, refusal, monkeypatch):
    monkeypatch.setattr(table, "MAX_LINES", 10)
    batches = table.read_batches(write("a,b\n" * 11), Layout([("a", "b")]))
    assert "over 10 lines" in refusal(list, batches)


def test_a_profile_is_small(write, refusal):
    town, profile = write(TOWN.xml()), write("#" * 300_000, "car.toml")
    assert "limit of 256 KiB" in refusal(read_network, town, None, profile)


@pytest.mark.parametrize("setting", ["4 GB", "0", "-1", "nan", "inf"])
def test_a_wrong_setting_is_named(write, refusal, monkeypatch, setting):
    monkeypatch.setenv("CFLAT_MAX_FILE_MB", setting)
    assert "give a number of megabytes" in refusal(read_bytes, write("1"))
