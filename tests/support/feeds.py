"""Small documents in the formats of feeds, and a web server on loopback to poll them from."""

import json
import threading
from contextlib import contextmanager, suppress
from datetime import datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from zoneinfo import ZoneInfo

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


def windows(reading):
    return [f"{each.starts_at:%a %d %H:%M}-{each.ends_at:%a %H:%M}" for each in reading.reports]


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
