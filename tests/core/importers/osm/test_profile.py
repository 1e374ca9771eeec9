import subprocess
import sys

import pytest

from cflat.importers.osm.profile_files import profile_text, read_profile

CAR = read_profile("car")


def test_a_profile_decides_the_roads_and_their_speeds(read, edited_profile):
    profile = edited_profile("residential = 28", "busway = 18")
    found = read("A-B-C", {"AB": "highway=busway", "BC": ""}, profile=profile)
    assert found.kmh == pytest.approx({"AB": 18, "BA": 18})


@pytest.mark.parametrize(
    ("old", "new", "arcs"),
    [
        ('modes = ["motorcar"', 'modes = ["taxi", "motorcar"', "AB BA BC CB"),
        ('local = ["destination"', 'local = ["private"', "ab ba BC CB"),
        ('closed = ["area=yes"', 'closed = ["lit=no"', "BC CB"),
    ],
)
def test_a_profile_decides_who_may_pass(read, edited_profile, old, new, arcs):
    ways = {"AB": "lit=no" if "lit" in new else "access=private, taxi=yes", "BC": ""}
    assert read("A-B-C", ways, profile=edited_profile(old, new)).arcs == arcs


def test_the_clearance_for_u_turns_is_handed_on(read, edited_profile):
    profile = edited_profile("u_turn_clearance_s = 60", "u_turn_clearance_s = 5")
    assert read("A-B", "AB", profile=profile).roads.u_turn_clearance_s == 5


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_the_default_reads_the_same_however_it_is_saved(write, encoding, line_end):
    saved = profile_text().replace("\n", line_end).encode(encoding)
    assert read_profile(write(saved)) == CAR


@pytest.mark.parametrize(
    ("old", "new"), [("share = ", "share\N{NO-BREAK SPACE}= "), ('"destination"', '" Destination"')]
)
def test_slips_in_spelling_change_nothing(edited_profile, old, new):
    assert read_profile(edited_profile(old, new)) == CAR


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("primary = 72", "primary = 0", "roads_kmh.primary is '0', but should be greater than"),
        ("primary = 72", 'primary = "fast"', "roads_kmh.primary is 'fast', but should be a number"),
        ("primary = 72", "primary = nan", "roads_kmh.primary is 'nan', but should be a finite"),
        ("primary = 72", "primary = true", "roads_kmh.primary is 'True', but should be a valid"),
        ("share = 0.9", "share = 80", "maxspeed.share is '80', but should be less than"),
        ("share = 0.9", "share = 0,8", "not valid TOML at maxspeed.share: Expected newline"),
        (
            "signal_s",
            "signals",
            "'delays.signals' is not a key of a profile; write delays.signal_s",
        ),
        ("[delays]", "colour = 1\n[delays]", "'vehicle.colour' is not a key of a profile"),
        ('"area=yes"', '"area"', "tags.closed.0 is 'area', but should be written as key=value"),
        ('part_time = "local"', 'part_time = "no"', "access.part_time is 'no', but should be 'clo"),
        ("[caps_kmh.surface]", "[caps_kmh]", "caps_kmh.compacted should be a table"),
    ],
)
def test_a_fault_is_named_by_its_key_and_line(edited_profile, refusal, old, new, message):
    path = edited_profile(old, new)
    line = profile_text().partition(old)[0].count("\n") + 1 + ("compacted" in message)
    assert refusal(read_profile, path).startswith(f"{path}, line {line}: ")
    assert message in refusal(read_profile, path)


def test_an_empty_or_absent_profile_is_refused(write, refusal, tmp_path):
    assert "the profile is empty" in refusal(read_profile, write("\n"))
    assert "no such file" in refusal(read_profile, tmp_path / "absent.toml")


def test_the_default_is_printed_without_waiting_for_numba():
    code = "import sys, cflat.importers.osm.profile_files\n"
    code += "print({'numba', 'osmium'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_a_profile_that_extends_another_gives_only_what_differs(write):
    text = 'extends = "truck"\nvehicle.weight_t = 40\n[roads_kmh]\nbusway = 30\nservice = false'
    own, truck = read_profile(write(text)), read_profile("truck")
    assert own.vehicle.sizes == truck.vehicle.sizes | {"weight": 40}
    assert own.roads_kmh.keys() ^ truck.roads_kmh.keys() == {"busway", "service"}
    assert own.model_copy(update={"vehicle": truck.vehicle, "roads_kmh": truck.roads_kmh}) == truck


def test_a_whole_profile_keeps_its_tables_and_gets_the_keys_that_it_lacks(write):
    own = read_profile(write("[vehicle]\nheight_m = 3\n[roads_kmh]\nprimary = 50"))
    assert own.roads_kmh == {"primary": 50}
    assert own.vehicle.sizes == CAR.vehicle.sizes | {"height": 3}


@pytest.mark.parametrize("name", ["car", "van", "truck"])
def test_a_printed_profile_reads_as_the_built_in_one(write, name):
    assert read_profile(write(profile_text(name))) == read_profile(name)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('\nextends = "lorry"', "line 2: extends should name one of car, van, truck"),
        ("extends = [1]", "line 1: extends should name"),
        ('extend = "van"', "line 1: 'extend' is not a key of a profile; write extends"),
        ('[vehicle]\nextends = "van"', "line 2: 'vehicle.extends' is not a key of a profile; move"),
        ('extends = "van"\n\nvehicle = { height_m = -1 }', "line 3: vehicle.height_m is '-1'"),
        ('extends = "van"\n[vehicle]\nheight_m = false', "line 3: vehicle.height_m is needed"),
        ('[maxspeed.zones_kmh]\nurban = 50\n"DE:rural" = 0', "line 3: maxspeed.zones_kmh.DE:rural"),
        (
            "[vehicle]\n\nheight_m = 4 m",
            "line 3: the profile is not valid TOML at vehicle.height_m",
        ),
        ('[tags]\nclosed = [\n"a=b",\n', "line 3: the profile is not valid TOML at tags.closed"),
    ],
)
def test_a_fault_in_a_short_profile_is_named_too(write, refusal, text, message):
    assert message in refusal(read_profile, write(text))


def test_an_unknown_vehicle_lists_the_built_in_ones(refusal):
    assert "name one of car, van, truck" in refusal(read_profile, "../car")
