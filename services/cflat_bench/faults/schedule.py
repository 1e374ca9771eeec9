"""The kinds of fault, and a seeded order for them.

Faults come in waves. Those of one wave overlap, but none breaks a part that another needs for its
pick-up. So a late pick-up has one fault to blame.
"""

import random
from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from itertools import chain, count, islice
from typing import NamedTuple

from cflat.errors import InputError
from cflat_bench.faults import bad_input, outages, signals, upkeep
from cflat_bench.faults.stage import Trial


class Kind(NamedTuple):
    name: str
    play: Callable[[Trial], Awaitable[None]]
    breaks: str  # parts, with spaces between
    needs: str = ""
    weight: int = 2
    needs_s3: bool = False

    def hinders(self, other: "Kind") -> bool:
        theirs = f"redis {other.breaks} {other.needs}"
        return not set(self.breaks.split()).isdisjoint(theirs.split())


class Fault(NamedTuple):
    number: int
    kind: Kind


# By role: the part that it is, what else its pick-up needs, and its weight. None starts without the
# store.
_ROLES = {
    "worker": ("workers", "store", 3),
    "consumer": ("consumer", "store", 2),
    "resummarizer": ("patches", "store consumer", 2),
    "builder": ("patches", "store consumer", 2),
    "watcher": ("watcher", "store consumer", 2),
    "tracker": ("tracker", "store", 1),
    "feed": ("feed", "store consumer", 2),
    "gateway": ("gateway", "store", 2),
}
_SIGNALS = {"kill": signals.kill, "pause": signals.pause, "term": signals.terminate}
_SPOILERS = {"malformed": bad_input.malformed, "huge": bad_input.huge, "nested": bad_input.nested}
_restart, _cut_off = outages.restart_redis, outages.cut_off_store

_KINDS = [
    *(
        Kind(f"{verb}-{role}", partial(play, role), *parts)
        for role, parts in _ROLES.items()
        for verb, play in _SIGNALS.items()
    ),
    Kind("redis-restarts", partial(_restart, "all"), "redis"),
    Kind("redis-rolls-back", partial(_restart, "older"), "redis"),
    Kind("redis-is-wiped", partial(_restart, "nothing"), "redis"),
    Kind("blackout", partial(_restart, "nothing", kills_all=True), "redis", weight=1),
    Kind("power-cut", outages.cut_power, "redis"),
    Kind("store-is-away", partial(_cut_off, "refusing"), "store", weight=1),
    Kind("store-hangs", partial(_cut_off, "silent"), "store", weight=1, needs_s3=True),
    Kind("store-is-full", outages.fill_store, "store", weight=1, needs_s3=True),
    Kind("damaged-pointer", outages.damage_pointer, "store", weight=1),
    Kind("damaged-summaries", outages.damage_summaries, "store", weight=1),
    *(
        Kind(f"{name}-requests", partial(bad_input.bad_requests, spoil), "letters", "workers")
        for name, spoil in _SPOILERS.items()
    ),
    *(
        Kind(f"{name}-reports", partial(bad_input.bad_reports, spoil), "reports", "consumer store")
        for name, spoil in _SPOILERS.items()
    ),
    Kind("deadly-request", bad_input.deadly_request, "workers gateway", "store", weight=1),
    Kind("flood", bad_input.flood, "workers", weight=3),
    Kind("foreign-jobs", bad_input.foreign_jobs, "", "patches store"),
    Kind("build", partial(upkeep.build, is_spread=False), "patches", "store", 1),
    Kind("spread-build", partial(upkeep.build, is_spread=True), "patches", "store", 1),
    Kind("killed-build", upkeep.kill_build, "patches", "store"),
    Kind("killed-builder-in-build", upkeep.kill_builder_in_build, "patches", "store", 1),
    Kind("new-map", upkeep.change_map, "patches", "store consumer watcher"),
    Kind("rollback", upkeep.roll_back, "patches", "store", 1),
    Kind("gc", upkeep.collect_garbage, "garbage", "store"),
]
KINDS = {kind.name: kind for kind in _KINDS}


def pick_kinds(names: Sequence[str], on_s3: bool) -> list[Kind]:
    """Return those with these names, or else all that the store allows."""
    possible = {name: kind for name, kind in KINDS.items() if on_s3 or not kind.needs_s3}
    for name in names:
        if name not in KINDS:
            raise InputError(f"there is no fault {name!r}; give one of: {', '.join(KINDS)}")
        if name not in possible:
            raise InputError(f"{name} needs a store on S3, and so SeaweedFS's `weed` on PATH")
    return [possible[name] for name in dict.fromkeys(names or possible)]


def plan(kinds: Sequence[Kind], faults: int, seed: int) -> list[list[Fault]]:
    """Every kind comes once before any comes twice."""
    chance = random.Random(f"schedule {seed}")
    weighted = [kind for kind in kinds for _ in range(kind.weight)]
    decks = (chance.sample(deck, len(deck)) for deck in chain([kinds], (weighted for _ in count())))
    waves: list[list[Kind]] = []
    drawn = islice(chain.from_iterable(decks), faults)
    # The longest go in first, so that they share their waves.
    for kind in sorted(drawn, key=lambda kind: not kind.name.startswith(("pause", "deadly"))):
        fitting = [wave for wave in waves if all(_may_overlap(kind, each) for each in wave)]
        if fitting:
            chance.choice(fitting).append(kind)
        else:
            waves.append([kind])
    chance.shuffle(waves)
    numbers = count(1)
    return [[Fault(next(numbers), kind) for kind in wave] for wave in waves]


def _may_overlap(one: Kind, other: Kind) -> bool:
    return not (one is other or one.hinders(other) or other.hinders(one))
