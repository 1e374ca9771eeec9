import pytest

from cflat.importers.osm.conditional.hours import old_style_condition, read_hours
from cflat.importers.osm.conditional.syntax import Clause, Subject, read_clauses
from tests.support.osm import tags_of

TRUCK = Subject(["hgv", "motor_vehicle"], {"weight": 18, "length": 12}, ["destination"])
NIGHT = ("22:00-06:00",)


@pytest.mark.parametrize(
    ("text", "clauses"),
    [
        ("no @ (22:00-06:00)", [Clause("no", NIGHT)]),
        ("no@22:00-06:00;", [Clause("no", NIGHT)]),
        ("no @ (22:00-06:00 AND weight>7.5)", [Clause("no", NIGHT)]),
        ("no @ (22:00-06:00) and (weight > 7500 kg)", [Clause("no", NIGHT)]),
        ("no @ (Nov-May AND 22:00-06:00)", [Clause("no", ("Nov-May", *NIGHT))]),
        ("no @ (weightrating>=18)", [Clause("no")]),
        ("no @ (length<12 AND 22:00-06:00)", []),
        ("no @ hgv; yes @ (bus, taxi); no @ hazmat; no @ hazmat:E", [Clause("no")]),
        ("yes @ (occupants>1); no @ (stay > 2 hours); yes @ disabled @", []),
        ("none @ (destination; delivery)", [Clause("none", is_for_locals=True)]),
        ("no @ Sa; yes @ (Su; PH off)", [Clause("no", ("Sa",)), Clause("yes", ("Su; PH off",))]),
        ("no @ (Sa), yes @ (Su)", [Clause("no", ("Sa",)), Clause("yes", ("Su",))]),
        ("no @ Sa 08:00-12:00; Su", [Clause("no", ("Sa 08:00-12:00; Su",))]),
        ("no @ Sa; bus;taxi @ Su", [Clause("no", ("Sa",)), Clause("bus;taxi", ("Su",))]),
        ("no @ ((sunset-01:00)-sunrise)", [Clause("no", ("(sunset-01:00)-sunrise",))]),
        ("80 @ wet", [Clause("80", is_doubtful=True)]),
        ("no @ (snow AND 22:00-06:00)", [Clause("no", NIGHT, is_doubtful=True)]),
        ("no @ (axles>2)", [Clause("no", is_doubtful=True)]),
        ("no @ (22:00-06:00", [Clause("no", is_doubtful=True)]),
        ("delivery", [Clause("delivery", is_doubtful=True)]),
        ("no @ " + "Su," * 500 + "Sa", [Clause("no", is_doubtful=True)]),
    ],
)
def test_a_value_comes_to_the_clauses_that_may_hold_for_the_vehicle(text, clauses):
    assert read_clauses(text, TRUCK) == clauses


@pytest.mark.parametrize(
    ("text", "hours"),
    [
        ("Mo - Fr 07:00 \u2013 19:00", "Mo-Fr 07:00-19:00"),
        ("Monday-Fri 7.30-9.00", "Mo-Fr 7:30-9:00"),
        ("10:30:00-12:30:00", "10:30-12:30"),
        ("Mo-Fr 7-19", "Mo-Fr 7:00-19:00"),
        ("Mo 07:00-09:00,Sa 08:00-10:00", "Mo 07:00-09:00, Sa 08:00-10:00"),
        ("2019-01-31 - 2019-05-01", "2019 Jan 31-2019 May 01"),
        ("2019 Nov-2020 February", "2019 Nov 01-2020 Feb 29"),
        ("Dec 24-26", "Dec 24-26"),
        ("sunset-sunrise", "sunset-sunrise"),
    ],
)
def test_spellings_with_one_meaning_are_read(text, hours):
    assert read_hours(text) == (hours, True)


@pytest.mark.parametrize(
    ("text", "within"),
    [
        ("Mo-Fr 07:30-08:30; SH off", "Mo-Fr 07:30-08:30"),
        ('Sa 06:00-14:00 "on market days"', "Sa 06:00-14:00"),
        ("2027 Jan 4 08:00-2027 Feb 5 17:00", "2027 Jan 4-2027 Feb 5"),
        ("01.04-30.09", None),
        ("15.03. bis 15.09.", None),
        ("winter", None),
        ("10:00+", None),
        ("", None),
    ],
)
def test_what_cannot_be_evaluated_is_at_least_bounded(text, within):
    assert read_hours(text) == (within, False)


@pytest.mark.parametrize(
    ("tags", "hours"),
    [
        ("day_on=Monday, day_off=Friday, hour_on=07:30, hour_off=09:30", "Mo-Fr 07:30-09:30"),
        ("hour_on=07:00;16:00, hour_off=09:00;18:00", "07:00-09:00,16:00-18:00"),
        ("hour_on=07:30-09:30,17:30-19:30", "07:30-09:30,17:30-19:30"),
        ("hour_on=7.00 - 17.00, hour_off=9.00 - 19.00", None),
        ("hour_on=07:00", None),
        ("date_on=2027-01-01, hour_on=07:00, hour_off=09:00", None),
    ],
)
def test_the_keys_from_before_conditional_tags_give_hours_too(tags, hours):
    assert read_hours(old_style_condition(tags_of(tags)))[0] == hours
