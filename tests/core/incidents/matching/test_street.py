"""A street by name, between two that cross it."""

import pytest

from cflat.errors import InputError
from cflat.incidents.carry import carried, report_to_keep
from cflat.incidents.records import Anchor, Map, Record
from cflat_schemas import Disruption
from tests.support.osm import letters

ONE_WAY = ", oneway=yes"


def named(**names):
    """Underscores part the ways of one name."""
    return {way: f"name={name}" for ways, name in names.items() for way in ways.split("_")}


def street(name, start=None, end=None, direction=None, **more):
    return {"street": name, "from": start, "to": end, "direction": direction, **more}


def segments(town, *where, **more):
    return {letters(each) for each in town.match(street(*where, **more)).segments}


def refusal(town, *where, **more):
    with pytest.raises(InputError) as raised:
        town.match(street(*where, **more))
    return raised.value


@pytest.fixture
def grid(drawn):
    return drawn(
        """
             P    Q    R
             |    |    |
        A----B----C----D----E
             |    |    |
             |    |    |
        F----G----H----I----J
        """,
        ways=named(PBG="Via Rosa", QCH="Via Rossa", RDI="5th Avenue")
        | {"ABCDE": "name=Rue de l'Église, ref=D 12", "FGHIJ": "name=Back Lane" + ONE_WAY},
        spacing_m=30,
    )


@pytest.mark.parametrize(
    ("where", "taken"),
    [
        (("Rue de l'Église", "Via Rosa", "5th Avenue"), "BCD DCB"),
        (("RUE DE L EGLISE", "via rosa", "5th Ave", "east"), "BCD"),
        (("Rue de l'Eglsie", "Via Rosa", "5th Avenue", "west"), "DCB"),
        (("D12", "5th Avenue", "Via Rossa", "east"), "CD"),
        (("D12", None, None, "west"), "EDCBA"),
        (("D12", "Via Rossa", None, "west"), "CBA"),
        (("D12", None, "Via Rossa", "west"), "EDC"),
        (("Back Lane",), "FGHIJ"),
        (("Via Rosa", "Back Lane", "D 12", "north"), "GB"),
        (("Via Rosa", "Back Lane"), "GBP PBG"),
        (("D12", "Via Rossa"), "ambiguous_place"),
        (("D12", "Via Rosa", "5th Avenue", "north"), "doubtful"),
        (("Back Lane", "Via Rosa", "Via Rossa", "west"), "wrong_way"),
        (("Back Lane", "D12", "Via Rossa"), "no_match"),
        (("D12", "Via Rosa", "Via Rosa"), "no_match"),
        (("D13",), "unknown_place"),
        (("D12", "Via Rosa", "6th Avenue"), "unknown_place"),
        (("Via Rosza",), "ambiguous_place"),
    ],
)
def test_it_takes_the_stretch_or_is_refused(grid, where, taken):
    assert grid.takes(street(*where)) == taken


def test_a_refusal_names_its_field_and_its_candidates(grid):
    error = refusal(grid, "D12", "5th Avenue", "Via Rosza")
    assert (error.code, error.field) == ("ambiguous_place", "to")
    assert {each.name for each in error.candidates} == {"Via Rosa", "Via Rossa"}


@pytest.fixture
def suburb(drawn):
    names = named(
        ABC="Calgary Court", DE="South Ritters Lane", FG="Via Giuseppe Verdi", PB="Shell Bark Road"
    )
    return drawn("  P\nA-B-C\n\nD-E\n\nF-G", ways=names, spacing_m=50)


@pytest.mark.parametrize(
    ("text", "candidate"),
    [
        ("Calvary Court", "Calgary Court"),
        ("Calgary Court N", "Calgary Court"),
        ("Calgary Court 12", "Calgary Court"),
        ("10-40 Calgary Court", "Calgary Court"),
        ("Ritters Lane", "South Ritters Lane"),
        ("Shell Road", "Shell Bark Road"),
        ("Via Giuseppe", "Via Giuseppe Verdi"),
    ],
)
def test_a_whole_street_is_not_closed_by_a_guess(suburb, text, candidate):
    error = refusal(suburb, text)
    assert (error.code, error.field) == ("unknown_place", "street")
    (place,) = error.candidates
    assert place.name == candidate
    near = {"lat": place.lat, "lon": place.lon}
    assert segments(suburb, text, near=near) == segments(suburb, place.label)


def test_a_roads_number_is_not_a_house_on_another(drawn):
    town = drawn("A-B\n\nC-D", ways=named(AB="EM 540", CD="EM"), spacing_m=50)
    assert segments(town, "EM 540") == {"AB", "BA"}


def test_a_receipt_says_what_was_made_of_a_name(suburb):
    assert suburb.match(street("calgary ct")).warnings == ()
    assert suburb.match(street("Via Verdi")).warnings == (
        "'Via Verdi' is taken for 'Via Giuseppe Verdi'",
    )
    assert suburb.match(street("Calvary Court", "Shell Road", None, "east")).warnings == (
        "'Calvary Court' is taken for 'Calgary Court'",
        "'Shell Road' is taken for 'Shell Bark Road'",
    )


def test_a_doubt_about_a_street_does_not_close_one_with_a_longer_name(drawn):
    town = drawn(
        """
        P Q R
        A-B-C

        D-E
        """,
        ways=named(ABC="Main Street", DE="Old Main Street", PAD="First Road")
        | named(QBE="Mill Lane", RC="Mill Road"),
        spacing_m=100,
    )
    assert refusal(town, "Main Street", "First Road", "Mill").field == "to"


def test_each_direction_costs_the_whole_delay(grid):
    delayed = grid.match(street("D12", "Via Rosa", "5th Avenue"), {"type": "delay", "seconds": 60})
    assert delayed.delays_s == pytest.approx([30] * 4, abs=0.1)


def test_a_dual_carriageway_is_cut_where_each_side_is_crossed(drawn):
    """Skew Road crosses askew, and Side Road reaches only the southern carriageway."""
    town = drawn(
        """
                P
        J----I--H--G---------F------E
        A---B------------C----------D
           Q             |
                         S
        """,
        ways=named(PHBQ="Skew Road", CS="Side Road")
        | dict.fromkeys(["ABCD", "EFGHIJ"], "name=High Road" + ONE_WAY),
        spacing_m=15,
    )
    assert segments(town, "High Road", "Skew Road", "Side Road", "east") == {"BC"}
    assert segments(town, "High Road", "Skew Road", "Side Road", "west") == {"FG", "GH"}
    assert segments(town, "High Road", "Side Road", "Skew Road") == {"BC", "FG", "GH"}


def test_a_motorway_is_taken_between_bridges_however_far_its_sides_part(drawn):
    town = drawn(
        """
          P  N----M  Q
        L-K-J      I-H-G
          |          |
          |          |
        A-B-C------D-E-F
          R          S
        """,
        ways=dict.fromkeys(["ABCDEF", "GHIMNJKL"], "highway=motorway, ref=A 1")
        | {"PR": "name=West Bridge, bridge=yes", "QS": "name=East Bridge, bridge=yes"},
        spacing_m=50,
    )
    assert town.takes(street("A1", "West Bridge", "East Bridge", "east")) == "BCDE"
    assert town.takes(street("A1", "West Bridge", "East Bridge", "west")) == "HIMNJK"


def test_a_side_lane_of_the_same_name_is_taken_and_a_dead_end_is_not(drawn):
    town = drawn(
        """
        P   X---Y    Q
        A-B-------C--D
        R-------------S
        """,
        ways=named(ABCD_BXY_RS="High Road", PAR="First Road", QDS="Last Road"),
        spacing_m=20,
    )
    assert segments(town, "High Road", "First Road", "Last Road", "east") == {
        "AB",
        "BC",
        "CD",
        "RS",
    }
    assert len(segments(town, "High Road")) == 12
    where = street("High Road", "First Road", "Last Road", "east")
    delays_s = town.match(where, {"type": "delay", "seconds": 60}).delays_s
    assert sum(delays_s) == pytest.approx(2 * 60, abs=1)  # each lane costs all of it


def test_it_goes_on_beyond_a_roundabout_or_a_gap_and_leaves_those_open(drawn):
    town = drawn(
        """
         P     Q                 R
         |     |                 |
         |     X                 |
        AB---CW YD---E-------F---GH
               Z
        """,
        ways=named(ABCW_YDE_FGH="Long Street", PB="First Road", QX="Round Road", RG="Last Road")
        | {"WZYXW": "junction=roundabout, name=Long Street", "EF": "name=Market Square"},
        spacing_m=25,
    )
    assert town.takes(street("Long Street", "First Road", "Last Road", "east")) == "BCW YDE FG"
    assert town.takes(street("Long Street", "Round Road", "Market Square", "west")) == "EDY"
    (warning,) = town.match(street("Long Street", "First Road", "Last Road")).warnings
    assert warning == "for 200 m the road is not called Long Street, and is left out"
    town = drawn(
        """
         P     Q
         |     |
         |     X
        AB---CW YD---E
               Z
        """,
        ways=named(ABCW_YDE="Long Street", PB="First Road", QX="Round Road")
        | {"WZYXW": "junction=roundabout"},
    )
    assert town.takes(street("Long Street", "First Road", "Round Road", "east")) == "BCW"


def test_a_street_that_crosses_twice_is_settled_or_refused(drawn):
    town = drawn(
        """
             P---------Q    S
             |         |    |
        A----B----C----D----E----F
                  |
                  R
        """,
        ways=named(ABCDEF="Main Street", BPQD="The Crescent", CR="Mid Road", SE="End Road"),
        spacing_m=40,
    )
    nearest = town.match(street("Main Street", "The Crescent", "End Road", "east"))
    assert ([*map(letters, nearest.segments)], len(nearest.warnings)) == (["DE"], 1)
    assert town.takes(street("Main Street", "The Crescent", "The Crescent", "east")) == "BCD"
    assert town.takes(street("Main Street", "Mid Road", "The Crescent", "east")) == "CD"
    error = refusal(town, "Main Street", "Mid Road", "The Crescent")
    chosen = [
        segments(
            town, "Main Street", "Mid Road", "The Crescent", near={"lat": at.lat, "lon": at.lon}
        )
        for at in error.candidates
    ]
    assert sorted(map(sorted, chosen)) == [["BC", "CB"], ["CD", "DC"]]


def test_the_crossings_or_a_position_choose_among_namesakes(drawn):
    town = drawn(
        """
        P Q                R S
        A-B                C-D
        """,
        ways=named(AB_CD="High Street", PA_RC="Church Lane", QB="Mill Lane", SD="Pond Lane"),
        spacing_m=200,
    )
    assert len(refusal(town, "High Street").candidates) == 2
    assert town.takes(street("High Street", "Church Lane", "Pond Lane", "east")) == "CD"
    assert town.takes(street("High Street", None, None, "east", near=town.places("P")[0])) == "AB"
    assert town.takes(street("High Street", "Mill Lane", "Pond Lane")) == "no_match"


def test_a_bend_goes_by_the_whole_street_and_a_hairpin_is_not_its_own_neighbour(drawn):
    town = drawn(
        """
        Z
        |
        |
        |
        |
        |
        |
        |
        |
        |
        |
        |
        |
        |
        |
        |
        |
        |
        |
        |
        |
        E--------DQ
        B--------C
        AP
        """,
        ways=named(ABCDEZ="Pass Road", AP="Low Lane", DQ="High Lane"),
        spacing_m=25,
    )
    assert town.takes(street("Pass Road", "Low Lane", "High Lane", "north")) == "ABCD"
    assert town.takes(street("Pass Road", "Low Lane", "High Lane", "south")) == "DCBA"


def test_both_ways_round_a_ring_are_doubtful(drawn):
    town = drawn(
        """
          B---C
        PA     DQ
          F---E
        """,
        ways=named(ABCDEFA="Ring Road", PA="West Road", DQ="East Road"),
        spacing_m=100,
    )
    assert town.takes(street("Ring Road", "West Road", "East Road", "east")) == "ambiguous_place"
    near = town.places("F")[0]
    assert town.takes(street("Ring Road", "West Road", "East Road", "east", near=near)) == "AFED"


def test_it_keeps_its_place_on_a_new_map_whatever_becomes_of_the_names(drawn):
    crossing = named(PB="First Road", QD="Last Road")
    old = drawn("  P     Q\nA-B-----D-E\n\n\nF---G", ways=crossing | named(ABDE="Mill Road"))
    picture = "  P     Q\nA-B--C--D-E\n\n\nF---G"
    report = Disruption(
        id="d", where=street("Mill Road", None, None, "east"), effect={"type": "closed"}
    )
    entry, home = old.match(report.where), Map("old", old.network)
    record = Record.of(entry, home.name, Anchor.of(entry, home, report_to_keep(report)))
    for names in named(ABCDE="Mill Road"), named(ABCDE="New Road", FG="Mill Road"):
        moved = carried(record, Map("new", drawn(picture, ways=crossing | names).network)).entry
        assert {*map(letters, moved.segments)} == {"AB", "BC", "CD", "DE"}
        assert moved.roads == (names["ABCDE"].removeprefix("name="),)
