import pytest

from cflat.building import importing
from cflat.building.settings import Sources
from cflat.store.blobs import blob_name
from cflat.store.store import Store

TOWN = """<osm version="0.6">
  <node id="1" lat="45" lon="9"/><node id="2" lat="45" lon="9.001"/>
  <node id="3" lat="45" lon="9.002"><tag k="place" v="village"/><tag k="name" v="{}"/></node>
  <way id="1"><nd ref="1"/><nd ref="2"/><tag k="highway" v="primary"/><tag k="name" v="High"/></way>
</osm>"""


@pytest.mark.parametrize(
    ("village", "speeds", "is_damaged", "is_kept"),
    [
        ("Upton", "free-flow", False, True),
        ("Upton", "free-flow", True, False),
        ("Upton", "modelled", False, False),
        ("Downton", "free-flow", False, False),
    ],
)
def test_only_the_same_map_with_other_speeds_keeps_its_places(
    tmp_path, monkeypatch, village, speeds, is_damaged, is_kept
):
    store, made, put_places = Store(tmp_path / "store"), [], importing.put_places

    def import_town(village, speeds):
        (path := tmp_path / "town.osm").write_text(TOWN.format(village))
        return importing.import_network(store, Sources.of(path, None, [speeds])).places

    before = import_town("Upton", "modelled")
    if is_damaged:
        (store.root / blob_name(before.sha256)).write_bytes(b"damaged")
    monkeypatch.setattr(importing, "put_places", lambda *all_: made.append(1) or put_places(*all_))
    after = import_town(village, speeds)
    assert (not made, after == before) == (is_kept, village == "Upton")
    assert store.get(after)
