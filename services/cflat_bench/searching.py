"""How often the search finds a street whose name has a slip, and how long it takes."""

import random
import time
from collections.abc import Sequence
from string import ascii_lowercase

import numpy as np

from cflat.errors import InputError
from cflat.graph.ways import Ways
from cflat.names.gazetteer import Gazetteer
from cflat.names.place import PlaceError
from cflat.names.spelling import fold

SLIPS = ("insert", "delete", "replace", "swap")
KEYSTROKES = 1_000


def with_slip(name: str, slip: str, rng: random.Random) -> str:
    """Any character may be hit, a space or a digit too, but the text always changes."""
    for _ in range(100):
        at, letter = rng.randrange(len(name)), rng.choice(ascii_lowercase)
        before, after = name[:at], name[at + 1 :]
        slipped = {
            "insert": before + letter + name[at:],
            "delete": before + after,
            "replace": before + letter + after,
            "swap": before + after[:1] + name[at] + after[1:],
        }[slip]
        if slipped.casefold() != name.casefold():
            return slipped
    return name + "x"


def measure_search(
    gazetteer: Gazetteer, ways: Ways | None, count: int, seed: int
) -> dict[str, float]:
    """The names are drawn from the roads, and not from the gazetteer. Times are processor time."""
    known = sorted({ways.text(each) for each in np.unique(ways.name)} - {""}) if ways else []
    if not known:
        raise InputError("the network has no named roads; give a store of a map")
    rng = random.Random(seed)
    names = rng.sample(known, min(count, len(known)))
    texts = [with_slip(name, SLIPS[at % len(SLIPS)], rng) for at, name in enumerate(names)]
    gazetteer.search(names[0])  # the first maps the pages
    firsts, times_ms = _timed(gazetteer, texts)
    begun = [name[:end] for name in names for end in range(1, len(name))][:KEYSTROKES]
    typing_ms = _timed(gazetteer, begun)[1]
    taken = [_taken_for(gazetteer, text) for text in texts]
    wanted = list(map(fold, names))
    return {
        "names": len(names),
        "found_first": _share([each == name for each, name in zip(firsts, wanted, strict=True)]),
        "median_ms": float(np.median(times_ms)),
        "p99_ms": float(np.percentile(times_ms, 99)),
        "keystroke_median_ms": float(np.median(typing_ms)),
        "keystroke_p99_ms": float(np.percentile(typing_ms, 99)),
        "refused_as_a_stop": _share([not each for each in taken]),
        "taken_for_another": _share([a not in ((), b) for a, b in zip(taken, wanted, strict=True)]),
    }


def _timed(gazetteer: Gazetteer, texts: Sequence[str]) -> tuple[list[object], list[float]]:
    firsts, times_ms = list[object](), []
    for text in texts:
        began_s = time.thread_time()
        places = gazetteer.search(text)
        times_ms.append(1000 * (time.thread_time() - began_s))
        firsts.append(fold(places[0].name) if places and places[0].kind == "street" else None)
    return firsts, times_ms


def _taken_for(gazetteer: Gazetteer, text: str) -> tuple[str, ...]:
    try:
        return fold(gazetteer.place(text).name)
    except PlaceError:
        return ()


def _share(flags: Sequence[bool]) -> float:
    return sum(flags) / len(flags)
