import socket

import httpx

from tests.support.system import PATIENCE_S, eventually


def test_a_connection_that_was_accepted_gets_its_reply_though_not_ready(own_gateway, monkeypatch):
    monkeypatch.setattr("cflat_services.gateway.server.FIRST_REQUEST_S", PATIENCE_S)
    monkeypatch.setattr("cflat_services.gateway.server.GRACE_S", PATIENCE_S)
    site = own_gateway()

    def is_closed():
        try:
            site.get("/live")
        except httpx.TransportError:
            return True

    with socket.create_connection((site.base_url.host, site.base_url.port), PATIENCE_S) as early:
        eventually(lambda: site.get("/ready").is_success)
        site.stop.set()
        eventually(is_closed)
        early.sendall(b"GET /ready HTTP/1.1\r\n\r\n")
        response = early.makefile("rb").read()
    assert response.startswith(b"HTTP/1.1 503")
    assert b"it is stopping" in response
