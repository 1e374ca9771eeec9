"""Small documents in the formats of feeds, and a web server on loopback to poll them from."""

import json
import threading
from contextlib import contextmanager, suppress
from datetime import datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import pairwise
from zoneinfo import ZoneInfo

from opening_hours import OpeningHours, State

from cflat_services.feeds.document import Document
from cflat_services.feeds.formats import read_document
from cflat_services.feeds.reading import Context

MONDAY = "2027-01-04T07:00:00Z"


def read(content, now=MONDAY, zone="UTC", source=None):
    context = Context(datetime.fromisoformat(now).timestamp(), source, zone and ZoneInfo(zone))
    return read_document(Document("feed", as_bytes(content)), context)


def as_bytes(content):
    content = content if isinstance(content, str | bytes) else json.dumps(content)
    return content.encode() if isinstance(content, str) else content


def spans(report, since, days, zone="UTC"):
    """Return when a disruption holds on the local clock, as opening-hours-py has it day by day."""

    def local(moment):
        return (moment.astimezone(ZoneInfo(zone)) if moment.tzinfo else moment).replace(tzinfo=None)

    hours, found = OpeningHours(report.repeats or "24/7"), []
    for midnight in (datetime.fromisoformat(since) + timedelta(day) for day in range(days)):
        for begins, ends, state, _ in hours.intervals(midnight, midnight + timedelta(1)):
            begins = max(begins, local(report.starts_at or begins))
            ends = min(ends, local(report.ends_at or ends))
            if state == State.OPEN and begins < ends:
                found.append((found.pop()[0] if found and found[-1][1] == begins else begins, ends))
    return found


def windows(reading, since="2027-01-04", days=7):
    zone = str(reading.context.zone or "UTC")
    found = (span for report in reading.reports for span in spans(report, since, days, zone))
    return [f"{begins:%a %d %H:%M}-{ends:%a %H:%M}" for begins, ends in found]


def work_zone(name, impact="all-lanes-closed", line=((8.0, 50.0), (8.004, 50.0)), **properties):
    details = {"event_type": "work-zone", "road_names": ["Main St"], "direction": "eastbound"}
    return {
        "id": name,
        "type": "Feature",
        "geometry": {"type": "LineString", "coordinates": line},
        "properties": {
            "core_details": details | {"update_date": "2027-01-01T00:00:00Z"},
            "start_date": "2027-01-04T06:00:00Z",
            "end_date": "2027-01-04T18:00:00Z",
            "vehicle_impact": impact,
            **properties,
        },
    }


def wzdx(*features):
    return {"feed_info": {"version": "4.2"}, "type": "FeatureCollection", "features": features}


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self)
        with suppress(OSError):
            self.server.answer(self)

    def reply(self, body=b"", status=200, headers=()):
        body = as_bytes(body)
        self.send_response(status)
        for name, value in ({"Content-Length": len(body)} | dict(headers)).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


class Server(ThreadingHTTPServer):
    """`answer` takes a request, and may be replaced."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url, self.requests = f"http://127.0.0.1:{self.server_port}", []
        self.serve(wzdx())

    def serve(self, body=b"", status=200, headers=()):
        self.answer = lambda request: request.reply(body, status, headers)


@contextmanager
def web_server():
    with Server() as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


EAST = ((50, 8), (50, 8.002), (50, 8.004))


def here(*results):
    return {"sourceUpdated": "2027-01-04T06:59:00Z", "results": results}


def here_result(line=EAST, **content):
    links = [{"points": [{"lat": y, "lng": x} for y, x in pair]} for pair in pairwise(line)]
    return {"location": {"description": "Main St", "shape": {"links": links}}, **content}


def tomtom(line=EAST, **properties):
    geometry = {"type": "LineString", "coordinates": [(lon, lat) for lat, lon in line]}
    return {"incidents": [{"type": "Feature", "geometry": geometry, "properties": properties}]}


def waze(alerts=(), jams=()):
    """Each gets an id, and a place unless it has one."""
    spot = {"location": {"x": 8, "y": 50}, "street": "Main St"}
    line = {"line": [{"x": lon, "y": lat} for lat, lon in EAST], "street": "Main St"}
    return {
        "alerts": [{"uuid": f"a{number}"} | spot | each for number, each in enumerate(alerts)],
        "jams": [{"uuid": number} | line | each for number, each in enumerate(jams, 1)],
        "endTimeMillis": 1799045940000,
    }


def waze_xml(feed):
    def item(title, event):
        places = {"location": "georss:point", "line": "georss:line"}
        inner = f"<title>{title}</title>"
        for name, value in event.items():
            tag = places.get(name, f"linqmap:{name}")
            if name in places:
                points = value if name == "line" else [value]
                value = " ".join(f"{each['y']} {each['x']}" for each in points)
            inner += f"<{tag}>{value}</{tag}>"
        return f"<item>{inner}</item>"

    items = "".join(item(title, each) for title in ("alert", "jam") for each in feed[f"{title}s"])
    spaces = 'xmlns:georss="http://www.georss.org/georss" xmlns:linqmap="http://www.linqmap.com"'
    return f'<rss {spaces} version="2.0"><channel><title>GeoRSS</title>{items}</channel></rss>'


GML_LINE = (
    '<gml:LineString srsName="urn:ogc:def:crs:EPSG::4326">'
    "<gml:posList>50 8 50 8.002 50 8.004</gml:posList></gml:LineString>"
)


def open511_xml(geography=GML_LINE, name="city.example/1", more=""):
    """Main St is closed eastwards on Monday nights."""
    return f"""<open511 xmlns:gml="http://www.opengis.net/gml" version="v1"><events><event>
    <link rel="self" href="/events/{name}"/><id>{name}</id><status>ACTIVE</status>
    <headline>Paving</headline><headline xml:lang="fr">Pavage</headline>
    <event_type>CONSTRUCTION</event_type><geography>{geography}</geography>
    <roads><road><name>Main St</name><direction>E</direction><state>CLOSED</state></road></roads>
    <schedule><recurring_schedules><recurring_schedule>
        <start_date>2027-01-04</start_date><days><day>1</day></days>
        <daily_start_time>22:00</daily_start_time><daily_end_time>05:00</daily_end_time>
    </recurring_schedule></recurring_schedules></schedule>
    </event></events>{more}</open511>"""


def open511(*roads, name="city.example/1", **fields):
    """Each road is a state and a direction."""
    event = {
        "id": name,
        "status": "ACTIVE",
        "event_type": "CONSTRUCTION",
        "geography": {"type": "LineString", "coordinates": [(lon, lat) for lat, lon in EAST]},
        "roads": [{"name": "Main St", "state": state, "direction": way} for state, way in roads],
        "schedule": {"intervals": ["2027-01-04T06:00/"]},
    }
    return {"events": [event | fields]}


def outcome(reading):
    """Return in a few words what a document gives: its effects, or why it has none."""
    problems = [*reading.skips, *(fault.problem for fault in reading.faults)]
    words = [
        " ".join(map(str, each.effect.model_dump(exclude_defaults=True).values()))
        + " both" * each.both_directions
        if hasattr(each, "effect")
        else "lifted"
        for each in reading.reports
    ]
    return ", ".join(words or problems)
