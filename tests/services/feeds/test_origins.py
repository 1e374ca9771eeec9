import gzip
import threading
import time

import pytest

from cflat.errors import InputError
from cflat_services.feeds.address import Address
from cflat_services.feeds.origins import Limits, PollError, origin_at
from cflat_services.feeds.service import back_off_s
from tests.support.feeds import web_server

KEY = "hunter2hunter2"
LONG_AGO = "Mon, 02 Jan 2006 15:04:05 GMT"


def origin(location, *headers, timeout_s=60):
    return origin_at(str(location), headers, Limits(timeout_s, max_bytes=10_000))


def fetch(origin):
    fetched = origin.fetch(threading.Event(), if_changed=True)
    return fetched and fetched.content


def test_a_request_is_conditional_on_what_came_before(server):
    web = origin(server.url)
    server.serve("first", headers={"ETag": '"1"', "Last-Modified": LONG_AGO})
    assert fetch(web) == b"first"
    server.serve(status=304)
    assert fetch(web) is None
    asked = server.requests[-1].headers
    assert (asked["If-None-Match"], asked["If-Modified-Since"]) == ('"1"', LONG_AGO)


def test_a_file_is_read_again_only_when_it_has_changed(tmp_path):
    path = tmp_path / "feed"
    file = origin(path)
    path.write_bytes(gzip.compress(b"first"))
    assert (fetch(file), fetch(file)) == (b"first", None)
    path.write_text("second")
    assert fetch(file) == b"second"


def test_a_compressed_file_may_be_compressed_again_on_its_way(server):
    server.serve(gzip.compress(gzip.compress(b"text")), headers={"Content-Encoding": "gzip"})
    assert fetch(origin(server.url)) == b"text"


@pytest.mark.parametrize(
    ("body", "headers", "problem"),
    [
        (b"x" * 10_001, {}, "above 0.01 MB"),
        (gzip.compress(b"x" * 10**6), {"Content-Encoding": "gzip"}, "above 0.01 MB"),
        (gzip.compress(b"x" * 100)[:-5], {}, "cut off"),
        (b"half", {"Content-Length": 100}, "the request failed"),
    ],
    ids=["large", "large once unpacked", "half compressed", "half sent"],
)
def test_too_much_or_too_little_is_refused(server, body, headers, problem):
    server.serve(body, headers=headers)
    with pytest.raises(PollError, match=problem):
        fetch(origin(server.url))


@pytest.mark.parametrize("start", [b"HTTP/1.0 200 OK\r\nX-Slow: ", b"HTTP/1.0 200 OK\r\n\r\n"])
def test_a_server_that_drips_is_given_up(server, start):
    def drip(request):
        request.wfile.write(start)
        while request.wfile.write(b"x"):
            time.sleep(0.02)

    server.answer = drip
    with pytest.raises(PollError, match="no whole answer"):
        fetch(origin(server.url, timeout_s=0.3))


def test_pauses_double_and_obey_retry_after(server):
    server.serve(status=429, headers={"Retry-After": 1234})
    with pytest.raises(PollError, match="429 Too Many Requests") as refusal:
        fetch(origin(server.url))
    assert back_off_s(60, 1, refusal.value.retry_after_s) == 1234
    for failures, least_s in [(1, 60), (2, 120), (3, 240), (5000, 900)]:
        assert least_s <= back_off_s(60, failures, 0) <= 1.2 * least_s


def test_a_key_follows_a_redirect_only_on_its_own_server(server):
    with web_server() as other:
        other.serve("content")

        def redirect(request):
            target = "/moved" if request.path.startswith("/feed") else other.url
            request.reply(status=302, headers={"Location": f"{target}?key={KEY}&page=1"})

        server.answer = redirect
        url = server.url.replace("//", f"//me:{KEY}@") + f"/feed?key={KEY}"
        assert fetch(origin(url, f"X-Api-Key: {KEY}")) == b"content"
        assert [request.headers["X-Api-Key"] for request in server.requests] == [KEY, KEY]
        (request,) = other.requests
        assert (request.path, request.headers["Authorization"]) == ("/?page=1", None)
        assert KEY not in str(request.headers)


@pytest.mark.parametrize(
    ("location", "header"),
    [
        (f"htp://host/?key={KEY}", "A: b"),
        (f"http://host:{KEY}/", "A: b"),
        (f"host/feed?key={KEY}", "A: b"),
        ("http://host", KEY),
        ("http://host", f"A: {KEY}\nB: c"),
    ],
)
def test_a_mistake_in_the_address_is_named_without_the_key(location, header):
    with pytest.raises(InputError, match="write it like") as mistake:
        origin(location, header)
    assert KEY not in str(mistake.value)


def test_the_default_source_outlasts_a_key_and_tells_feeds_apart():
    old, new, other = (
        Address(f"https://roads.example/{rest}").source
        for rest in ("events?key=old", "events?key=new", "events?key=new&region=2")
    )
    assert old == new != other
