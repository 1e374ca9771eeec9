"""Who may change disruptions, and send or follow the fleet's positions."""

import hmac
from contextlib import suppress
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from fastapi import Request
from starlette.datastructures import Headers

from cflat_client.urls import is_loopback
from cflat_services.gateway.refusals import JSON, RefusedError

GUARDED: dict[str, Any] = {"security": [{"token": []}, {}]}  # for OpenAPI
_SET_A_TOKEN = "start the gateway with a token in CFLAT_TOKEN or --token-file"
_PROXIES_ADD = ("forwarded", "x-forwarded-for", "x-forwarded-host", "x-real-ip", "via")


class Guard(NamedTuple):
    token: bytes | None
    on_loopback: bool

    def __repr__(self) -> str:
        return "Guard(...)"  # keeps the token out of any log

    @property
    def needs_token(self) -> bool:
        return self.token is not None or not self.on_loopback

    def refusal(self, http: Request, what: str) -> RefusedError | None:
        headers = http.headers
        if _is_from_another_site(headers):
            return RefusedError("forbidden", f"{what} is not for another site's page")
        if self.token is not None:
            scheme, _, given = headers.get("authorization", "").partition(" ")
            is_right = hmac.compare_digest(given.strip().encode("latin-1"), self.token)
            if not (scheme.lower() == "bearer" and is_right):
                message = f"{what} needs the header Authorization: Bearer <token>"
                return RefusedError("unauthorized", message + ", with the gateway's token")
        elif not (self.on_loopback and _is_local(headers)):
            message = f"{what} from elsewhere than localhost needs a token"
            return RefusedError("forbidden", f"{message}; {_SET_A_TOKEN}")
        return None

    def admit(self, http: Request, what: str = "changing disruptions") -> None:
        """Raise unless this request may make a change."""
        if refusal := self.refusal(http, what):
            raise refusal
        # A form cannot send this type, even from a browser too old to say where it comes from.
        media_type = http.headers.get("content-type", "").partition(";")[0].strip().lower()
        if http.method == "POST" and media_type != JSON:
            raise RefusedError("unsupported_media_type", f"send the header Content-Type: {JSON}")


def _is_from_another_site(headers: Headers) -> bool:
    """Browsers set these headers, and no page can. Other clients send neither."""
    if site := headers.get("sec-fetch-site"):
        return site != "same-origin"
    origin = headers.get("origin")
    return origin is not None and origin.partition("://")[2] != headers.get("host")


def _is_local(headers: Headers) -> bool:
    """A site whose name has been pointed at 127.0.0.1 is its own origin, but keeps its name."""
    with suppress(ValueError):
        host = urlsplit(f"//{headers.get('host', '')}").hostname or ""
        return is_loopback(host) and not any(name in headers for name in _PROXIES_ADD)
    return False
