"""A turn is spelt as its nodes, with `>` where it leaves the map."""

import pytest

from tests.support.osm import restriction

TOWN = """
        F   G
        |   |
    A-P-B-Q-C---D---E
        |       |
        H       I
"""
WAYS = {
    **dict.fromkeys(["APB", "BQC", "DC", "DE", "FB", "BH", "CG", "DI"], ""),
    "BX": "",  # clipped
    "BG": "access=no",
    "BI": "highway=footway",
}


@pytest.fixture
def restrict(read):
    return lambda *relation, ways=WAYS: read(TOWN, ways, relations=[restriction(*relation)])


@pytest.mark.parametrize(
    ("relation", "turns"),
    [
        (("no_left_turn", "APB", "B", "FB"), ["no PBF"]),
        (("no_straight_on", "BQC", "B", "APB"), ["no QBP"]),
        (("only_right_turn", "APB", "B", "BH"), ["only PBH"]),
        (("no_u_turn", "APB", "B", "APB"), ["no PBP"]),
        (("no_u_turn", "APB", "P", "APB"), ["no APA", "no BPB"]),
        (("only_u_turn", "APB", "B", "APB"), ["only PBP"]),
        (("no_entry", "APB FB", "B", "BH"), ["no FBH", "no PBH"]),
        (("no_exit", "BH", "B", "APB FB"), ["no HBF", "no HBP"]),
        (("no_entry", "APB YZ", "B", "BH"), ["no PBH"]),
        (("no_left_turn", "APB APB", "B B", "FB"), ["no PBF"]),
        (("no_u_turn", "FB", "BQC", "CG"), ["no FBQCG"]),
        (("no_u_turn", "CG", "BQC", "FB"), ["no GCQBF"]),
        (("no_u_turn", "BH", "BQC DC", "DI"), ["no HBQCDI"]),
        (("no_u_turn", "BH", "DC BQC", "DI"), ["no HBQCDI"]),
        (("no_u_turn", "FB", "B BQC C", "CG"), ["no FBQCG"]),
        (("only_straight_on", "DE", "BQC DC", "APB"), ["only EDCQBP"]),
    ],
)
def test_members_become_a_row_of_nodes(restrict, relation, turns):
    found = restrict(*relation)
    assert found.turns == turns
    assert "1 turn restriction." in found.notes


@pytest.mark.parametrize("target", ["BX", "BG", "BI", "YZ"])
def test_a_prescribed_turn_off_the_roads_still_forbids_the_others(restrict, target):
    assert restrict("only_left_turn", "APB", "B", target).turns == ["only PB>"]


@pytest.mark.parametrize(
    ("via", "tags", "turns"),
    [
        ("BQC YZ", "", ["only PBQC>"]),
        ("BX", "", ["only PB>"]),
        ("BG", "", ["only PBG>"]),
        ("YZ", "oneway=yes", ["only PB>"]),
        ("YZ", "oneway=-1", ["only PA>"]),
        ("YZ", "", []),
    ],
)
def test_a_prescribed_turn_is_followed_as_far_as_its_via_ways_go(restrict, via, tags, turns):
    assert restrict("only_left_turn", "APB", via, "UV", ways=WAYS | {"APB": tags}).turns == turns


@pytest.mark.parametrize(
    ("tags", "holds"),
    [
        ("restriction:motorcar=no_left_turn", "always"),
        ("restriction:vehicle=no_left_turn", "always"),
        ("type=restriction:motorcar, restriction=no_left_turn", "always"),
        ("restriction=only_left_turn, restriction:motorcar=no_left_turn", "always"),
        ("restriction=no_left_turn, except=psv;bicycle", "always"),
        ("restriction=no_left_turn, restriction:conditional=none @ Su", "at times"),
        ("restriction:conditional=no_left_turn @ (Mo-Fr 07:00-09:00; Sa)", "at times"),
        ("restriction:motorcar:conditional=no_left_turn @ 07:00-09:00", "at times"),
        ("restriction=no_left_turn, hour_on=07:00, hour_off=09:00", "at times"),
        ("restriction=no_left_turn, except=psv; motorcar", "never"),
        ("restriction=no_left_turn, restriction:motorcar=none", "never"),
        ("restriction:hgv=no_left_turn", "never"),
        ("type=restriction:hgv, restriction=no_left_turn", "never"),
        ("restriction:conditional=no_left_turn @ (length > 10)", "never"),
        ("restriction=no_left_turn_on_red", "never"),
    ],
)
def test_whom_a_restriction_binds_and_when(restrict, tags, holds):
    found = restrict("", "APB", "B", "FB", tags)
    assert found.turns == ([] if holds == "never" else ["no PBF"])
    assert ("in their hours: 1 turn restriction" in found.notes) == (holds == "at times")


@pytest.mark.parametrize(
    ("relation", "reason"),
    [
        (("no_left_turn", "APB", "", "FB"), "without a from, a via or a to"),
        (("only_left_turn", "APB", "B", ""), "without a from, a via or a to"),
        (("no_left_turn", "P", "B", "FB"), "without a from, a via or a to"),
        (("no_left_turn", "APB", "B C", "FB"), "without a from, a via or a to"),
        (("no_left_turn", "APB", "C", "CG"), "with members that don't meet"),
        (("only_left_turn", "APB", "B", "CG"), "with members that don't meet"),
        (("no_left_turn", "APB", "BQC DE", "DI"), "with members that don't meet"),
        (("only_straight_on", "APB", "B", "APB"), "ambiguous"),
        (("no_left_turn", "APB", "B", "BX"), "off the map's roads for cars"),
        (("no_left_turn", "APB", "YZ", "CG"), "off the map's roads for cars"),
        (("only_left_turn", "BG", "B", "BH"), "off the map's roads for cars"),
        (("no_left_turn", "APB BH", "B", "FB BQC"), "with several from or to ways"),
        (("only_left_turn", "APB", "B", "FB BQC"), "with several from or to ways"),
        (("no_entry", "APB", "B", "FB BQC"), "with several from or to ways"),
        (("no_exit", "APB BH", "B", "FB"), "with several from or to ways"),
        (("give_way", "APB", "B", "FB"), "of a kind that isn't read"),
        (("", "APB", "B", "FB"), "of a kind that isn't read"),
        (("no_left_turn", "APB", "B", "FB", "except=motorcar"), "not for cars"),
    ],
)
def test_an_unusable_relation_is_counted_with_its_reason(restrict, relation, reason):
    found = restrict(*relation)
    assert found.turns == []
    assert f"Turn restrictions left out: 1 {reason}." in found.notes


@pytest.mark.parametrize(
    ("tags", "turns"), [("oneway=yes", ["no PBF"]), ("oneway=-1", ["no QBF"]), ("", [])]
)
def test_a_way_through_the_junction_is_clear_only_if_it_is_one_way(restrict, tags, turns):
    found = restrict("no_left_turn", "APBQ", "B", "FB", ways={"APBQ": tags, "FB": ""})
    assert found.turns == turns
    assert ("1 ambiguous" in found.notes) == (not turns)


@pytest.mark.parametrize(
    ("way", "turns"),
    [("BQGFB", ["no FBH", "no QBH"]), ("PBQGFB", ["no FBH"]), ("APBB", ["no PBH"])],
    ids=["a loop", "a way that ends on itself", "a repeated node"],
)
def test_a_way_that_has_the_junction_twice_counts_by_its_ends(restrict, way, turns):
    assert restrict("no_left_turn", way, "B", "BH", ways=f"{way} BH").turns == turns
