"""What an import read and what it left out, counted on the way and told in a few lines."""

from collections import Counter
from dataclasses import dataclass, field


@dataclass
class Tally:
    # By a noun in the singular
    read: Counter[str] = field(default_factory=Counter)
    timed: Counter[str] = field(default_factory=Counter)
    doubtful: Counter[str] = field(default_factory=Counter)
    # By reason
    ways_left_out: Counter[str] = field(default_factory=Counter)
    restrictions_left_out: Counter[str] = field(default_factory=Counter)
    ways_cut: int = 0

    def notes(self) -> tuple[str, ...]:
        lists = {
            "Read": _by_noun(self.read),
            "Cut where the map lacks their nodes": _by_noun(Counter(way=self.ways_cut)),
            "Ways left out": by_reason(self.ways_left_out),
            "Turn restrictions left out": by_reason(self.restrictions_left_out),
            "Rules that hold in their hours": _by_noun(self.timed),
            "Conditions that cannot be evaluated, taken the safe way": _by_noun(self.doubtful),
        }
        return tuple(f"{heading}: {listed}." for heading, listed in lists.items() if listed)


def by_reason(counts: Counter[str]) -> str:
    return "; ".join(f"{count:,} {reason}" for reason, count in counts.most_common() if count)


def _by_noun(counts: Counter[str]) -> str:
    return ", ".join(f"{n:,} {noun}{'s' * (n > 1)}" for noun, n in counts.items() if n)
