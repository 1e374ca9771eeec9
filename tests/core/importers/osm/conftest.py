from types import SimpleNamespace

import pytest

from cflat.graph.roads import OFF_MAP
from cflat.importers import read_network
from cflat.importers.osm.profile_files import profile_text
from tests.support.osm import OsmMap, letters


@pytest.fixture
def spell():
    """Put roads in letters: arcs like `AB`, and turns like `no ABC` or `only AB>`."""

    def spell_roads(roads):
        names = letters(roads.node_id)
        arcs = [
            names[tail] + names[head] for tail, head in zip(roads.tail, roads.head, strict=True)
        ]
        return SimpleNamespace(
            roads=roads,
            # A local arc is in lower case.
            arcs=" ".join(
                arc.lower() if is_local else arc
                for arc, is_local in sorted(zip(arcs, roads.is_local, strict=True))
            ),
            seconds=dict(zip(arcs, roads.scale.tolist(), strict=True)),
            kmh=dict(zip(arcs, (3.6 * roads.length_m / roads.scale).tolist(), strict=True)),
            turns=sorted(
                ("only " if only else "no ")
                + "".join(">" if node == OFF_MAP else names[node] for node in nodes)
                for nodes, only, _ in roads.restrictions
            ),
            notes=" ".join(roads.notes),
        )

    return spell_roads


@pytest.fixture
def read(tmp_path, spell):
    """Import a drawn map, and spell out its roads."""

    def read_drawn(*drawing, profile=None, **options):
        path = OsmMap(*drawing, **options).write(tmp_path / "town.osm")
        return spell(read_network(path, profile=profile))

    return read_drawn


@pytest.fixture
def edited_profile(write):
    """Write the default profile with one piece of its text replaced."""

    def edit(old, new):
        assert old in profile_text()
        return write(profile_text().replace(old, new, 1), "own.toml")

    return edit
