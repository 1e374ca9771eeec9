"""What lies between the published patches and those that the disruptions in force call for.

The backlog is no queue. It is worked out from two things: since which round each disruption is
known, and up to which round each landmark is good. So a landmark is redone once however many
reports touch it, work for what has gone vanishes, and there is never more of it than landmarks.
"""

import logging
import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from cflat.errors import StoreError
from cflat.metric.checks import check_windows
from cflat.metric.disruption import Matched, Span
from cflat.oracle.summaries.patches import STEP_S
from cflat.runtime.jit import Array
from cflat.store.manifest import Blob, Manifest, PatchFile, Temporal
from cflat_services.jobs.patching import NO_ROUND, Knots, Task
from cflat_services.transport.affected import Affected

log = logging.getLogger(__name__)

# Departures up to this long ago are still patched, for requests that waited and clocks that lag.
RECENT_S = 300.0


class Cause(NamedTuple):
    affected: Affected
    since: int  # the first round to know of it for all these departures


class Held(NamedTuple):
    """A landmark's patch."""

    blob: Blob
    signature: str
    knots: Knots
    knew_round: int = NO_ROUND  # the last that it was good for, once a lifting has spoiled it


class Backlog:
    """Starts from a published version, with the knots of its patches by landmark."""

    def __init__(self, manifest: Manifest, knots: Mapping[int, Knots]) -> None:
        temporal, self._roots = manifest.temporal, np.array(manifest.landmarks, np.int64)
        counts = [len(each.landmarks) for each in manifest.vehicles]
        self._vehicles = np.repeat(np.arange(len(counts)), counts)
        self._published, self._base = temporal, manifest.base
        self._causes: dict[str, Cause] = {}
        self._covers = dict(temporal.covers)
        self._held = {
            landmark: Held(file.blob, signature, knots[landmark])
            for file in temporal.patches
            for landmark, signature in file.signatures.items()
            if landmark in knots
        }
        self._lifted: set[str] = set()  # since the last plan
        self._first_s = -math.inf  # no patch need hold for an earlier departure
        # New covers alone are no news to publish: they gain no trust until a landmark is redone.
        self.has_news = False
        # Per landmark
        self._good_for = np.full(len(self._roots), temporal.round)
        self._good_for[list(temporal.behind)] = list(temporal.behind.values())
        self._served_s = np.full(len(self._roots), -math.inf)
        self._served_round = np.zeros(len(self._roots), np.int64)
        for file in temporal.patches:
            self._good_for[list(file.signatures.keys() - knots.keys())] = NO_ROUND

    @property
    def _next_round(self) -> int:
        return self._published.round + 1

    @property
    def disruptions(self) -> list[tuple[Matched, int]]:
        causes = (self._causes[each] for each in sorted(self._causes))
        return [(cause.affected.disruption, cause.since) for cause in causes]

    def keep_only(self, in_force: Mapping[str, Affected], now_s: float) -> None:
        """Drop the other disruptions, and the patches that they leave useless or wrong.

        A new backlog needs this first, to learn which landmarks its covers concern.
        """
        usable = self._usable(in_force)
        for fingerprint in (self._covers.keys() - self._causes.keys()) & usable.keys():
            self._learn(fingerprint, usable[fingerprint])
        gone = {each: cover for each, cover in self._covers.items() if each not in usable}
        if not gone:
            return
        for fingerprint, cover in gone.items():
            if cover.ends_s is not None and cover.ends_s <= now_s:
                # The patches foresaw this end, and are right for all departures after it.
                self._first_s = max(self._first_s, cover.ends_s)
            else:
                self._lifted.add(fingerprint)
            self.has_news |= fingerprint in self._published.covers
            self._causes.pop(fingerprint, None)
            del self._covers[fingerprint]
        for landmark in list(self._held):
            self._check(landmark)

    def plan(self, in_force: Mapping[str, Affected], now_s: float) -> dict[int, Task]:
        """Take in what is new, and return the work for each landmark, the most urgent first.

        Results for an earlier plan must not be accepted after this.
        """
        self.keep_only(in_force, now_s)
        self._lifted.clear()
        self._first_s = max(self._first_s, (now_s - RECENT_S) // STEP_S * STEP_S)
        self._good_for = np.minimum(self._good_for, self._published.round)
        for fingerprint, affected in self._usable(in_force).items():
            self._learn(fingerprint, affected)

        opens_s, closes_s = self._departures()
        for landmark in [each for each in self._held if closes_s[each] < self._first_s]:
            self._release(landmark)
        # Earliest deadline first. One that was just served is due no sooner than that, so those
        # that wait come first in the end. Ties go in the vertices' order, since a trip needs
        # neighbouring landmarks together.
        due_s = np.maximum(self._settle(now_s), self._served_s)
        step = np.floor(due_s / STEP_S)
        order = np.lexsort((self._roots, self._vehicles, self._served_round, step))
        return {
            each: self._task(each, (opens_s.item(each), closes_s.item(each)))
            for each in order[np.isfinite(due_s[order])].tolist()
        }

    def accept(self, results: Mapping[int, Held | None], kept: Iterable[int], now_s: float) -> None:
        """Take landmarks' new patches, or None for no patch, and those that keep what they have."""
        self.has_news = True
        served = [*results, *(each for each in kept if self._good_for[each] != NO_ROUND)]
        self._good_for[served] = self._next_round
        self._served_s[served], self._served_round[served] = now_s, self._next_round
        for landmark, held in results.items():
            self._held.pop(landmark, None)
            if held:
                self._held[landmark] = held
                self._check(landmark)

    def forget(self, blob: Blob) -> None:
        """Drop the patches of a damaged file, so that their landmarks are redone."""
        for landmark in [each for each, held in self._held.items() if held.blob == blob]:
            self._release(landmark)
            self._good_for[landmark] = NO_ROUND
        self.has_news |= any(file.blob == blob for file in self._published.patches)

    def waits_for(self, landmarks: Iterable[int], now_s: float) -> bool:
        return bool(np.isfinite(self._settle(now_s)[list(landmarks)]).any())

    def to_publish(self, now_s: float) -> Temporal:
        behind = np.flatnonzero(np.isfinite(self._settle(now_s))).tolist()
        files: dict[Blob, dict[int, str]] = {}
        for landmark, held in self._held.items():
            files.setdefault(held.blob, {})[landmark] = held.signature
        covers = {}
        for fingerprint, cover in self._covers.items():
            departures = max(cover.departures[0], self._first_s), cover.departures[1]
            covers[fingerprint] = cover.model_copy(update={"departures": departures})
        return Temporal(
            covers=covers,
            patches=tuple(PatchFile(blob=blob, signatures=each) for blob, each in files.items()),
            round=self._next_round,
            behind={landmark: self._good_for.item(landmark) for landmark in behind},
        )

    def note_published(self, temporal: Temporal) -> None:
        self._published, self._covers, self.has_news = temporal, dict(temporal.covers), False

    def _task(self, landmark: int, departures: Span) -> Task:
        good_for, held = self._good_for.item(landmark), self._held.get(landmark)
        if held and good_for != NO_ROUND:
            return Task(departures, good_for, held.blob)
        if held and held.knew_round != NO_ROUND:
            knew_round = min(held.knew_round, self._published.round)
            return Task(departures, knew_round, held.blob, is_spoiled=True)
        return Task(departures, good_for)

    def _usable(self, in_force: Mapping[str, Affected]) -> dict[str, Affected]:
        """One that no landmark can meet yet needs no cover, and so its lifting costs no trust."""
        return {
            key: each
            for key, each in in_force.items()
            if each.base == self._base and len(each.windows) and self._is_sound(key, each)
        }

    def _is_sound(self, fingerprint: str, affected: Affected) -> bool:
        known = self._causes.get(fingerprint)
        try:
            if known is None or known.affected is not affected:
                check_windows(affected.windows, len(self._roots))
        except StoreError as error:
            log.warning("making no patches for %.100r: %s", affected.disruption.id, error)
            return False
        return True

    def _learn(self, fingerprint: str, affected: Affected) -> None:
        known, cover = self._causes.get(fingerprint), self._covers.get(fingerprint)
        if known and known.affected.departures == affected.departures:
            return
        (first_s, last_s), since = affected.departures, self._next_round
        if cover and first_s <= cover.departures[1] <= last_s:
            # The horizon has rolled. The old cover stays, so that no trust is lost meanwhile.
            since = cover.since if cover.departures[1] == last_s else since
            departures = max(cover.departures[0], first_s), cover.departures[1]
            self._covers[fingerprint] = cover.model_copy(update={"departures": departures})
        else:
            self._covers[fingerprint] = affected.cover(since)
        self._causes[fingerprint] = Cause(affected, since)

    def _departures(self) -> tuple[Array, Array]:
        """Merge each landmark's windows into one. Lanes are cheap, so the gaps don't matter."""
        opens_s, closes_s = np.full((2, len(self._roots)), [[math.inf], [-math.inf]])
        for cause in self._causes.values():
            windows = cause.affected.windows
            np.minimum.at(opens_s, windows["landmark"], windows["opens_s"])
            np.maximum.at(closes_s, windows["landmark"], windows["closes_s"])
        return np.maximum(opens_s, self._first_s), closes_s

    def _settle(self, now_s: float) -> Array:
        """Return each landmark's first departure that its patch is wrong for, or infinity.

        Those without one are up to date from now on, and covers that have rolled take over once
        their landmarks are ready.
        """
        due_s = np.full(len(self._roots), math.inf)
        for fingerprint, (affected, since) in self._causes.items():
            cover, windows = self._covers[fingerprint], affected.windows
            good_for = self._good_for[windows["landmark"]]
            from_s = np.maximum(windows["opens_s"], self._first_s)
            is_trusted = good_for >= cover.since
            from_s[is_trusted] = np.maximum(from_s[is_trusted], cover.departures[1])
            is_stale = (good_for < since) & (from_s <= windows["closes_s"])
            np.minimum.at(due_s, windows["landmark"][is_stale], from_s[is_stale])
            is_ready = not (is_stale & is_trusted).any() or cover.departures[1] <= now_s
            if cover.since != since and is_ready:
                self._covers[fingerprint], self.has_news = affected.cover(since), True
        self._good_for[np.isinf(due_s)] = self._next_round
        return due_s

    def _check(self, landmark: int) -> None:
        """Detours around a lifted disruption do no harm, unless they are also another's."""
        held, good_for = self._held[landmark], self._good_for.item(landmark)
        knots = [each for each in held.knots if self._covers.keys() & each]
        if not knots:
            self._release(landmark)
        elif good_for != NO_ROUND and any(not self._lifted.isdisjoint(knot) for knot in knots):
            self._held[landmark] = held._replace(knew_round=good_for)
            self._good_for[landmark] = NO_ROUND

    def _release(self, landmark: int) -> None:
        del self._held[landmark]
        self.has_news = True
