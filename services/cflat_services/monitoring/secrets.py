"""Keeps secrets out of what a process shows, even where a library has put one in its message."""

import os
import re
from collections.abc import Callable, Iterable
from urllib.parse import unquote, unquote_plus

from cflat_client.urls import passwords_read

SHORTEST = 6  # a shorter secret is hidden only in a URL, since it may well be a common word
MASK = "***"

_VARIABLE = re.compile(r"(PASSWORD|TOKEN|ACCESS_KEY|ACCESS_KEY_ID)$")
_USER_INFO = re.compile(r"(?<=://)(\S{1,1024})(?=@)")
_IN_QUERY = re.compile(
    r"([?&][\w-]{0,32}(?:password|secret|token|key|signature|credential)=)([^&\s'\"]+)", re.I
)

_known: set[str] = set()
_hiders: list[Callable[[str], str]] = []


def keep_secret(*values: str) -> None:
    _known.update({form(value) for value in values for form in (str, unquote, unquote_plus)})


def keep_secrets_of(arguments: Iterable[str]) -> None:
    """Take note of those in the environment, and in the URLs there or among the arguments."""
    keep_secret(*(value.strip() for name, value in os.environ.items() if _VARIABLE.search(name)))
    settings = [value for name, value in os.environ.items() if name.startswith("CFLAT_")]
    for text in [*arguments, *settings]:
        keep_secret(*(found.partition(":")[2] for found in _USER_INFO.findall(text)))
        keep_secret(*(value for _, value in _IN_QUERY.findall(text)))


def also_hide(hider: Callable[[str], str]) -> None:
    _hiders.append(hider)


def hidden(text: str) -> str:
    for secret in sorted(_known | passwords_read, key=len, reverse=True):
        if len(secret) >= SHORTEST:
            text = text.replace(secret, MASK)
    for hider in _hiders:
        text = hider(text)
    return _IN_QUERY.sub(rf"\1{MASK}", _USER_INFO.sub(MASK, text))
