"""A service's log, as text or as JSON. No message can pass for a second one, or show a secret."""

import io
import json
import logging
import os
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr
from datetime import UTC, datetime
from enum import StrEnum
from typing import TextIO, cast

from cflat_services.monitoring.secrets import hidden
from cflat_services.monitoring.terminal import printable, say

log = logging.getLogger(__name__)

FORMAT_VARIABLE, LEVEL_VARIABLE = "CFLAT_LOG_FORMAT", "CFLAT_LOG_LEVEL"
LONGEST = 16_000  # characters, of a message and of a traceback


class LogFormat(StrEnum):
    TEXT = "text"
    JSON = "json"


class LogLevel(StrEnum):
    DEBUG = "debug"
    INFO = "info"
    WARNING = "warning"
    ERROR = "error"


class _Lines(logging.Formatter):
    """Outside a service, a message has only the command's name before it."""

    kind, role, label, process = LogFormat.TEXT, "", "", ""

    def format(self, record: logging.LogRecord) -> str:
        message = _shown(record.getMessage().rstrip())
        trace = _shown(self.formatException(record.exc_info)) if record.exc_info else ""
        time = datetime.fromtimestamp(record.created, UTC)
        if self.kind is LogFormat.TEXT:
            local = time.astimezone().isoformat(timespec="milliseconds")
            head = f"{local} {self.label}" if self.role else "cflat"
            lines = f"{head}: {message}", *(f"  | {line}" for line in trace.splitlines())
            return "\n".join(map(printable, lines))
        fields = {
            "time": time.isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "role": self.role,
            "process": self.process,
            "logger": record.name,
            "message": message,
        }
        for name, value in getattr(record, "fields", {}).items():
            fields[name] = hidden(value) if isinstance(value, str) else value
        return json.dumps(fields | ({"exception": trace} if trace else {}))


class _Strays(io.TextIOBase):
    """Takes the place of standard error, and logs each line that is printed there."""

    def __init__(self, stream: TextIO) -> None:
        self._stream, self._begun = stream, ""

    def write(self, text: str) -> int:
        *lines, self._begun = (self._begun + text).split("\n")
        for line in filter(None, lines):
            # Not through the handler, which tells standard error of its own failures.
            record = logging.LogRecord("stderr", logging.INFO, "", 0, line, (), None)
            self._stream.write(f"{_lines.format(record)}\n")
        return len(text)


_lines = _Lines()


@contextmanager
def logging_for(
    role: str | None, kind: LogFormat = LogFormat.TEXT, level: LogLevel | None = None
) -> Iterator[None]:
    """Send all that Python would write to standard error through the log, if this is a service.

    Libraries never say more than their warnings, since their details hold URLs and headers.
    """
    least = logging.getLevelNamesMapping()[(level or LogLevel.INFO).name]
    _lines.kind, _lines.role = kind, role or ""
    log_as(role or "", f"{role}-{socket.gethostname()}-{os.getpid()}")
    handler = logging.StreamHandler()
    handler.setFormatter(_lines)
    logging.basicConfig(handlers=[handler], level=max(least, logging.WARNING), force=True)
    with ExitStack() as stack:
        if level:
            _hand_on(stack, LEVEL_VARIABLE, level)
        if role:
            logging.getLogger("rq.worker").setLevel(max(least, logging.WARNING))
            logging.getLogger("cflat_services").setLevel(least)
            logging.captureWarnings(True)
            stack.callback(logging.captureWarnings, False)
            stack.callback(setattr, threading, "excepthook", threading.excepthook)
            threading.excepthook = _log_death
        if kind is LogFormat.JSON:
            stack.enter_context(redirect_stderr(cast(TextIO, _Strays(sys.stderr))))
            _hand_on(stack, FORMAT_VARIABLE, kind)
        try:
            yield
        except Exception:
            if not role:
                raise
            log.critical("the service has failed", exc_info=True)
            sys.exit(1)


def _hand_on(stack: ExitStack, variable: str, value: str) -> None:
    """Set a variable for this process's children."""
    if os.environ.get(variable) != value:
        os.environ[variable] = value
        stack.callback(os.environ.pop, variable)


def log_as(label: str, process: str) -> None:
    """Say what this process is called, in a line of text and in one of JSON."""
    _lines.label, _lines.process = label, process


def last_words(message: str) -> None:
    """Tell why the command gives up, in one line."""
    message = " ".join(message.split())
    if _lines.kind is LogFormat.JSON:
        log.critical("%s", message)
    else:
        say(f"cflat: {hidden(message)}")


def _log_death(death: threading.ExceptHookArgs) -> None:
    if not isinstance(death.exc_value, SystemExit):
        log.error("a thread has failed", exc_info=death.exc_value)


def _shown(text: str) -> str:
    """The first cut bounds the search for secrets. The second drops any that it has split."""
    return _shortened(hidden(_shortened(text, 2 * LONGEST)), LONGEST)


def _shortened(text: str, longest: int) -> str:
    half = longest // 2
    return text if len(text) <= longest else f"{text[:half]} ... {text[-half:]}"
