"""Names of landmark sets, as in the paper: a policy and a count, like `BC1K` or `BC8K+R8K`."""

import re
from importlib.util import find_spec
from typing import NamedTuple

from cflat.errors import InputError

POLICIES = ("R", "SR", "IR", "SK", "KC", "BC", "KB", "PC")
PARTITIONING = ("SK", "KC", "KB")
DEFAULT_POLICY = "PC"
UNNAMED_POLICY = "BC"  # of a count that stands alone


class Quota(NamedTuple):
    policy: str
    landmarks: int


def is_available(policy: str) -> bool:
    return policy not in PARTITIONING or find_spec("kahip") is not None


def parse_name(name: str) -> list[Quota]:
    """Refuse a set that cannot be chosen here, so that nobody waits to be told."""
    quotas = []
    for part in name.upper().split("+"):
        match = re.fullmatch(r"\s*([A-Z]*)([0-9]{1,12})(K?)\s*", part)
        if not match or match[1] not in ("", *POLICIES) or int(match[2]) == 0:
            raise InputError(
                f"{name!r} names no landmark set; give a policy ({', '.join(POLICIES)}) "
                "and a count above 0, like BC1K, SR250 or BC8K+R8K"
            )
        if not is_available(match[1]):
            raise InputError(
                f"the policy {match[1]} needs the partitioner KaHIP; install cflat's extra "
                "`kahip` (pip install kahip), or choose another policy, like PC"
            )
        quotas.append(Quota(match[1] or UNNAMED_POLICY, int(match[2]) * (1000 if match[3] else 1)))
    return quotas


def format_name(quotas: list[Quota]) -> str:
    return "+".join(
        f"{policy}{count}" if count % 1000 else f"{policy}{count // 1000}K"
        for policy, count in quotas
    )


def total(quotas: list[Quota]) -> int:
    return sum(quota.landmarks for quota in quotas)


def shrink(quotas: list[Quota], most: int) -> list[Quota]:
    """Cut a set down to a total, keeping its proportions."""
    shrunk, asked, left = [], total(quotas), min(most, total(quotas))
    for policy, count in quotas:
        share = round(left * count / asked)
        asked, left = asked - count, left - share
        if share:
            shrunk.append(Quota(policy, share))
    return shrunk
