"""A large map is worked through in pieces, whose size must change nothing."""

import re

import numpy as np
import pytest

from cflat.building.importing import import_network
from cflat.building.settings import Sources
from cflat.errors import InputError
from cflat.graph import roads
from cflat.graph.splitting import turn_costs
from cflat.importers import read_network
from cflat.importers.osm import columns, elements, streets
from cflat.metric import fitting
from cflat.names.building import streets as named_streets
from cflat.runtime.columns import Interner, concatenated, interned
from cflat.store.store import Store
from tests.support.osm import OsmMap


def test_the_store_is_the_same_whatever_their_size(shared_data, tmp_path, monkeypatch):
    def imported(name):
        sources = Sources.of(shared_data / "osm/lower-east-side.osm.pbf")
        return import_network(Store(tmp_path / name), sources)

    whole = imported("whole")
    monkeypatch.setattr(columns, "BATCH", 7)
    monkeypatch.setattr(elements, "_BLOCK_BYTES", 1000)
    monkeypatch.setattr(streets, "_SEGMENTS_AT_ONCE", 7)
    monkeypatch.setattr(turn_costs, "TURNS_AT_ONCE", 7)
    monkeypatch.setattr(named_streets, "AT_ONCE", 7)
    monkeypatch.setattr(roads, "ARCS_AT_ONCE", 7)
    monkeypatch.setattr(fitting, "POINTS_AT_ONCE", 7)
    assert imported("pieces") == whole


def test_a_node_s_second_version_is_noticed_in_a_later_piece(write, monkeypatch):
    monkeypatch.setattr(elements, "_BLOCK_BYTES", 1)
    xml = OsmMap("A---B", "AB").xml().replace("<node ", '<node version="1" ')
    again = re.search("<node.*", xml)[0].replace('version="1"', 'version="2"')
    with pytest.raises(InputError, match="history file"):
        read_network(write(xml.replace("<way", f"{again}<way")))


def test_rows_keep_their_values_and_the_first_to_come_is_numbered_first():
    names = Interner()
    names.extend("abcab")
    some = names.column().take(np.array([2, 4, 1]))
    assert (some.distinct, [some[row] for row in range(3)]) == (["c", "b"], ["c", "b", "b"])


def test_columns_in_a_row_share_their_values():
    whole = concatenated(interned("ab"), interned(""), interned("cba"))
    assert (whole.distinct, whole.number.tolist()) == (["a", "b", "c"], [0, 1, 2, 1, 0])
