"""Getting a feed's content from a file or over HTTP, within limits of time and size."""

import asyncio
import io
import stat
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from email.utils import mktime_tz, parsedate_tz
from importlib.metadata import version
from pathlib import Path
from typing import BinaryIO, NamedTuple

import httpx

from cflat.errors import CflatError, InputError
from cflat.importers.compression import DAMAGE, unpacked_chunks
from cflat.importers.text import joined
from cflat_services.feeds.address import Address
from cflat_services.feeds.next_page import NextPage

CONNECT_TIMEOUT_S = 10.0
READ_TIMEOUT_S = 30.0
MAX_REDIRECTS = 5
STOP_CHECK_S = 0.1


class PollError(CflatError):
    """A feed could not be fetched."""

    def __init__(self, problem: str, retry_after_s: float = 0.0) -> None:
        super().__init__(problem)
        self.retry_after_s = retry_after_s


class Limits(NamedTuple):
    """Each is for all of a feed's pages together."""

    timeout_s: float
    max_bytes: int  # both as it comes and decompressed


class Fetched(NamedTuple):
    content: bytes
    age_s: float  # since it was written, as far as is known
    next_link: str | None = None  # from the header `Link`


class Origin(ABC):
    name: str  # safe to show
    source: str  # of its messages, unless another is given

    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self._earlier_pages_bytes = 0

    @abstractmethod
    def fetch(self, stop: threading.Event, *, if_changed: bool) -> Fetched | None:
        """Return None if it is as it was last time, and only with `if_changed`."""

    @abstractmethod
    def fetch_next(self, stop: threading.Event, page: NextPage) -> Fetched:
        """Return the page after the one that was fetched last."""

    def hidden(self, text: str) -> str:
        return text

    def _unpacked(self, file: BinaryIO) -> bytes:
        try:
            return joined(unpacked_chunks(file, self._check_size))
        except (EOFError, *DAMAGE):
            raise PollError(f"{self.name}: the compressed data is cut off or corrupt") from None

    def _check_size(self, *sizes_bytes: int) -> None:
        if self._earlier_pages_bytes + max(sizes_bytes) > self.limits.max_bytes:
            limit_mb = self.limits.max_bytes / 1e6
            raise PollError(f"{self.name}: the content is above {limit_mb:g} MB; raise --max-mb")


def origin_at(location: str, headers: Sequence[str], limits: Limits) -> Origin:
    if "://" in location:
        return Web(Address(location, headers), limits)
    if "?" in location and not Path(location).exists():
        raise InputError("the feed's URL lacks its start; write it like https://host/path")
    return File(Path(location), limits)


class File(Origin):
    def __init__(self, path: Path, limits: Limits) -> None:
        super().__init__(limits)
        self._path, self.name, self.source = path, str(path), path.name
        self._last_state: tuple[int, ...] = ()

    def fetch(self, stop: threading.Event, *, if_changed: bool) -> Fetched | None:
        try:
            before = self._state()
            if if_changed and before == self._last_state:
                return None
            with self._path.open("rb") as file:
                content = self._unpacked(file)
            if self._state() != before:
                raise PollError(f"{self.name}: it changed as it was read; replace it by renaming")
        except OSError as error:
            raise PollError(f"{self.name}: {error.strerror}; check the path") from None
        self._last_state = before
        return Fetched(content, max(0.0, time.time() - before[0] / 1e9))

    def fetch_next(self, stop: threading.Event, page: NextPage) -> Fetched:
        raise PollError(f"{self.name}: it is one page of several; poll the feed's URL instead")

    def _state(self) -> tuple[int, ...]:
        found = self._path.stat()
        if not stat.S_ISREG(found.st_mode):  # a pipe would block, and has no state to compare
            raise PollError(f"{self.name}: this is not a plain file; name one, or a URL")
        return found.st_mtime_ns, found.st_ctime_ns, found.st_size, found.st_ino


class Web(Origin):
    def __init__(self, address: Address, limits: Limits) -> None:
        super().__init__(limits)
        self._address, self.name, self.source = address, address.name, address.source
        self._conditions: dict[str, str] = {}
        self._tls = httpx.create_ssl_context()
        # The feed's own, the one at which the last page was asked for, and where that led
        self._home = self._asked = self._answered = httpx.URL()
        self._until_s = 0.0

    def fetch(self, stop: threading.Event, *, if_changed: bool) -> Fetched | None:
        self._until_s, self._earlier_pages_bytes = time.monotonic() + self.limits.timeout_s, 0
        with self._failing():
            self._home = self._asked = httpx.URL(self._address.url)
            return asyncio.run(self._in_time(stop, self._conditions if if_changed else {}))

    def fetch_next(self, stop: threading.Event, page: NextPage) -> Fetched:
        with self._failing():
            self._asked = self._linked(page.link) if page.link else self._further(page.after_events)
            fetched = asyncio.run(self._in_time(stop, {}))
        assert fetched  # since it was asked for without conditions
        return fetched

    def hidden(self, text: str) -> str:
        return self._address.hidden(text)

    @contextmanager
    def _failing(self) -> Iterator[None]:
        try:
            yield
        except httpx.TimeoutException as error:
            raise PollError(f"{self.name}: it went silent ({type(error).__name__})") from None
        except (httpx.HTTPError, httpx.InvalidURL, ValueError) as error:
            cause = self.hidden(str(error) or type(error).__name__)
            raise PollError(f"{self.name}: the request failed ({cause})") from None

    def _linked(self, link: str) -> httpx.URL:
        url = self._answered.join(link)
        if _is_same_server(self._home, url):
            return httpx.URL(self._address.with_keys(str(url)))
        if not _is_same_server(self._answered, url):
            raise PollError(f"{self.name}: its next page is on another server, which is not asked")
        return url

    def _further(self, events: int | None) -> httpx.URL:
        query = self._asked.params
        if events == 0:  # ArcGIS filters a page after cutting it, so an empty one isn't the last
            events = int(query.get("resultRecordCount") or 0)
        if not events:
            raise PollError(f"{self.name}: it has more pages, and gives no link to the next")
        offset = int(query.get("resultOffset") or 0) + events
        return self._asked.copy_set_param("resultOffset", offset)

    async def _in_time(self, stop: threading.Event, conditions: dict[str, str]) -> Fetched | None:
        """A server that drips never meets a socket's time-out, but a task can be cancelled."""
        task = asyncio.create_task(self._get(conditions))
        while not task.done():
            if stop.is_set() or time.monotonic() >= self._until_s:
                timeout_s = self.limits.timeout_s
                raise PollError(f"{self.name}: no whole answer came within {timeout_s:g} s")
            await asyncio.wait([task], timeout=STOP_CHECK_S)
        return task.result()

    async def _get(self, conditions: dict[str, str]) -> Fetched | None:
        url = self._asked
        usual = {"Accept-Encoding": "gzip", "User-Agent": f"cflat/{version('cflat')}"}
        timeout = httpx.Timeout(READ_TIMEOUT_S, connect=CONNECT_TIMEOUT_S)
        async with httpx.AsyncClient(headers=usual, timeout=timeout, verify=self._tls) as client:
            # By hand, since httpx would pass any header but Authorization on to another host.
            for _ in range(MAX_REDIRECTS + 1):
                headers = self._address.headers | conditions
                if not _is_same_server(self._home, url):
                    headers, url = conditions, httpx.URL(self._address.without_keys(str(url)))
                async with client.stream("GET", url, headers=headers) as response:
                    if response.status_code == httpx.codes.NOT_MODIFIED and conditions:
                        # A first page that was the only one may be the same, and now have a next.
                        return await self._get({}) if "next" in response.links else None
                    if not response.has_redirect_location:
                        self._answered = url
                        return await self._content(response)
                    url = url.join(response.headers["location"])
        raise PollError(f"{self.name}: it redirects more than {MAX_REDIRECTS} times")

    async def _content(self, response: httpx.Response) -> Fetched:
        headers, code = response.headers, response.status_code
        sent_s = _http_time_s(headers.get("date")) or time.time()
        if code != httpx.codes.OK:
            hint = "; check the key" if code in (401, 403) else ""
            problem = f"it answered {code} {httpx.codes.get_reason_phrase(code)}".rstrip()
            raise PollError(f"{self.name}: {problem}{hint}", _retry_after_s(headers, sent_s))
        received = io.BytesIO()
        async for chunk in response.aiter_raw():  # raw, since httpx would unpack without a limit
            self._check_size(received.tell() + len(chunk))
            received.write(chunk)
        content = self._unpacked(io.BytesIO(received.getvalue()))
        if "content-encoding" in headers:  # which may wrap a file that is compressed itself
            content = self._unpacked(io.BytesIO(content))
        self._earlier_pages_bytes += len(content)

        age_s = sent_s - (_http_time_s(headers.get("last-modified")) or sent_s)
        self._conditions = {}
        if (tag := headers.get("etag")) and tag.isascii():
            self._conditions["If-None-Match"] = tag
        # Within the second of its last change, it may change again under the same time.
        if age_s >= 1:
            self._conditions["If-Modified-Since"] = headers["last-modified"]
        return Fetched(content, max(0.0, age_s), response.links.get("next", {}).get("url"))


def _is_same_server(home: httpx.URL, url: httpx.URL) -> bool:
    return (url.host, url.port) == (home.host, home.port) and url.scheme in (home.scheme, "https")


def _retry_after_s(headers: httpx.Headers, sent_s: float) -> float:
    text = headers.get("retry-after", "")
    return float(text) if text.isdecimal() else (_http_time_s(text) or sent_s) - sent_s


def _http_time_s(text: str | None) -> float | None:
    with suppress(ValueError, OverflowError):
        if parts := parsedate_tz(text or ""):
            return mktime_tz(parts)
    return None
