from itertools import pairwise

import pytest

from cflat.errors import InputError
from cflat.importers import read_network
from cflat.incidents.matching.report import match
from cflat.metric.prepare import prepare
from cflat_schemas import Disruption
from tests.support.osm import OsmMap, letters


class Drawn:
    """A place is a letter, or a column and a row of the picture."""

    def __init__(self, osm_map, file):
        self.map, self.network = osm_map, prepare(read_network(osm_map.write(file)))

    def places(self, places):
        cells = [self.map.cells.get(place, place) for place in places]
        return [dict(zip(["lat", "lon"], self.map.point(*cell), strict=True)) for cell in cells]

    def match(self, where, effect=None, **fields):
        report = Disruption(id="d", where=where, effect=effect or {"type": "closed"}, **fields)
        return match(report, self.network, 0)

    def takes(self, where, **fields):
        """Return the segments, as in `ABC ED`, or else the code of the refusal."""
        try:
            segments = [letters(each) for each in self.match(where, **fields).segments]
        except InputError as error:
            return error.code
        return segments[0] + "".join(
            after[1] if after[0] == before[1] and after[1] != before[0] else f" {after}"
            for before, after in pairwise(segments)
        )

    def line(self, places, **fields):
        return self.takes({"line": self.places(places)}, **fields)

    def point(self, place, heading_deg=None, **fields):
        return self.takes({"point": self.places([place])[0], "heading_deg": heading_deg}, **fields)


@pytest.fixture
def drawn(tmp_path):
    return lambda *picture, **options: Drawn(OsmMap(*picture, **options), tmp_path / "map.osm")


@pytest.fixture
def bridge(drawn):
    """High Road has a carriageway each way, 20 m apart. It passes over Low Road, from P to Q."""
    return drawn(
        """
             M    P    N
             |    |    |
        H----G----+----F----E
        A----B====+====C----D
             |    |    |
             R    Q    S
        """,
        ways={
            "AB": "name=High Road, oneway=yes",
            "BC": "name=High Road, oneway=yes, bridge=yes, layer=1",
            "CD": "name=High Road, oneway=yes",
            "EFGH": "name=High Road, oneway=yes",
            "PQ": "name=Low Road",
        }
        | dict.fromkeys(["MGBR", "NFCS", "MPN", "RQS", "HA", "DE"], ""),
        spacing_m=20,
    )
