import pytest

from tests.support.feeds import GML_LINE, open511, open511_xml, outcome, read, windows

CLOSED = ("CLOSED", "BOTH")
WEIGHT = {"restriction_type": "WEIGHT", "value": 9000}
POINT = {"type": "Point", "coordinates": [8.002, 50]}
NIGHTS = {"start_date": "2027-01-04", "end_date": "2027-01-08", "days": [1, 3, 5]}
NIGHTS |= {"daily_start_time": "22:00", "daily_end_time": "05:00"}


@pytest.mark.parametrize(
    ("feed", "expected"),
    [
        (open511(CLOSED), "closed both"),
        (open511(("CLOSED", "E"), ("CLOSED", "W")), "closed both"),
        (open511(("SOME_LANES_CLOSED", "E"), ("CLOSED", "W")), "slowdown 1.5, closed"),
        (open511(("ALL_LANES_OPEN", "E"), description="Road closed."), "all lanes stay open"),
        (open511(("SINGLE_LANE_ALTERNATING", "BOTH")), "slowdown 2.0 both"),
        (open511(("CLOSED", "N")), "it closes one direction, and its place doesn't tell which"),
        (open511(("SHUT", "E")), "state: 'shut' is not one that Open511 defines"),
        (
            open511(roads=[{"state": "CLOSED", "impacted_systems": ["SIDEWALK", "BIKELANE"]}]),
            "all lanes stay open",
        ),
        (open511(roads=[{"state": "CLOSED", "impacted_systems": ["ROAD"]}]), "closed both"),
        (
            open511(roads=[{"state": "ALL_LANES_OPEN", "restrictions": [WEIGHT]}]),
            "it holds only for some vehicles, and is applied to none, not even to trucks",
        ),
        (open511(CLOSED, status="ARCHIVED"), "lifted"),
        (open511(CLOSED, certainty="POSSIBLE"), "it is only a risk"),
        (open511(description="Landslide. Road closed. Detour via Elm St."), "closed both"),
        (open511(description="Road closed to trucks."), "slowdown 1.2 both"),
        (open511(description="Left lane closed."), "slowdown 1.5 both"),
        (open511(description="Road closed. From 9:00 PM to 5:00 AM daily."), "slowdown 1.5 both"),
        (open511(event_type="WEATHER_CONDITION"), "no effect on traffic is stated"),
        (
            open511(CLOSED, geography=POINT, description="The off-ramp is shut."),
            "on a ramp, which its point doesn't tell from the main road",
        ),
        (
            open511(CLOSED, geography={"type": "Polygon", "coordinates": []}),
            "its place is an area, which names no stretch of road",
        ),
        (
            open511(
                roads=[{"name": "A", "state": "CLOSED"}, {"name": "B", "state": "ALL_LANES_OPEN"}]
            ),
            "slowdown 1.5 both",
        ),
    ],
)
def test_what_an_event_does(feed, expected):
    assert outcome(read(feed)) == expected


def test_a_line_is_turned_to_its_roads_direction():
    (report,) = read(open511(("CLOSED", "SW"))).reports
    assert ([each.lon for each in report.where.line], report.where.road) == (
        [8.004, 8.002, 8],
        "Main St",
    )
    (report,) = read(open511(("CLOSED", "NW"), geography=POINT)).reports
    assert (report.where.heading_deg, report.both_directions) == (315, False)


@pytest.mark.parametrize(
    ("schedule", "timezone", "expected"),
    [
        ({"intervals": ["2027-01-04T21:00/2027-01-05T08:00"]}, "", ["Mon 04 21:00-Tue 08:00"]),
        (
            {
                "intervals": [
                    "2027-01-04T21:00/2027-01-05T08:00",
                    "2027-01-07T09:00/2027-01-07T10:00",
                ]
            },
            "Europe/London",
            ["Mon 04 22:00-Tue 09:00", "Thu 07 10:00-Thu 11:00"],
        ),
        (
            {"recurring_schedules": [NIGHTS]},
            "Europe/Helsinki",
            ["Mon 04 21:00-Tue 04:00", "Wed 06 21:00-Thu 04:00", "Fri 08 21:00-Sat 04:00"],
        ),
        (
            {
                "recurring_schedules": [NIGHTS],
                "exceptions": ["2027-01-06", "2027-01-08 09:00-11:00"],
            },
            "",
            ["Mon 04 22:00-Tue 05:00", "Fri 08 09:00-Fri 11:00"],
        ),
        (
            {"recurring_schedules": [{"start_date": "2027-01-05", "end_date": "2027-01-06"}]},
            "",
            ["Tue 05 00:00-Thu 00:00"],
        ),
    ],
)
def test_schedules(schedule, timezone, expected):
    feed = open511(CLOSED, schedule=schedule, timezone=timezone)
    assert windows(read(feed, zone="Europe/Berlin")) == expected


@pytest.mark.parametrize(
    ("description", "expected"),
    [
        ("Paving. Road closure.", ["Fri 08 08:30-Sun 14:30"]),
        ("Detour open from 8:30 AM to 9:30 AM PST, every day.", ["Fri 08 08:30-Sun 14:30"]),
        (
            "Paving. From 8:30 AM to 2:30 PM PST, every day. Road closure.",
            ["Fri 08 08:30-Fri 14:30", "Sat 09 08:30-Sat 14:30", "Sun 10 08:30-Sun 14:30"],
        ),
        (
            "From 9:00 PM to 5:00 AM PST the next day, Monday, Tuesday, and Thursday to Friday.",
            ["Fri 08 21:00-Sat 05:00"],
        ),
        (
            "All day, weekdays. Until 12:00 PM PST, Sunday.",
            ["Fri 08 08:30-Sat 00:00", "Sun 10 00:00-Sun 12:00"],
        ),
    ],
)
def test_drivebcs_intervals_are_in_utc_and_its_hours_in_words(description, expected):
    schedule = {"intervals": ["2027-01-08T16:30/2027-01-10T22:30"]}
    feed = open511(CLOSED, name="drivebc.ca/1", schedule=schedule, description=description)
    assert windows(read(feed, zone="America/Los_Angeles")) == expected


@pytest.mark.parametrize(
    "gml",
    [
        GML_LINE,
        f"<gml:MultiCurve><gml:curveMember>{GML_LINE}</gml:curveMember></gml:MultiCurve>",
        '<gml:LineString srsName="EPSG:4326">'
        "<gml:coordinates>8,50 8.002,50 8.004,50</gml:coordinates></gml:LineString>",
        "<gml:Point><gml:pos>50 8.002</gml:pos></gml:Point>",
    ],
)
def test_xml_gives_what_json_gives(gml):
    nights = NIGHTS | {"days": [1], "end_date": None}
    fields = {"headline": "Paving", "schedule": {"recurring_schedules": [nights]}}
    feed = open511(("CLOSED", "E"), **fields | ({"geography": POINT} if "Point" in gml else {}))
    assert windows(read(open511_xml(gml))) == ["Mon 04 22:00-Tue 05:00"]
    assert read(open511_xml(gml)).reports == read(feed).reports


def test_xml_has_its_next_page_under_pagination(poller, server):
    more = '<pagination><offset>0</offset><link rel="next" href="/events?offset=1"/></pagination>'
    pages = open511_xml(more=more), open511_xml(name="city.example/2")
    server.answer = lambda request: request.reply(pages["offset" in request.path])
    assert poller.poll() == ["city.example/1", "city.example/2"]


def test_pages_are_followed_with_the_key_which_is_never_shown(poller, server, caplog):
    def answer(request):
        if "offset" in request.path:
            return request.reply(open511(("s3cr3tk3y9", "E"), name="city.example/2"))
        return request.reply(open511(CLOSED) | {"pagination": {"next_url": "/events?offset=1"}})

    server.answer = answer
    poller.restart(f"{server.url}/events?api_key=s3cr3tk3y9")
    assert poller.poll() == ["city.example/1"]
    assert server.requests[-1].path == "/events?offset=1&api_key=s3cr3tk3y9"
    assert "'city.example/2': state: '***'" in caplog.text
    assert "s3cr3tk3y9" not in caplog.text + str(poller.bus.redis.hgetall("cflat:feeds"))
