"""A round is all the work between what is published and what the disruptions in force call for.

Only one runs at a time, and reports that arrive meanwhile wait for the next. So a landmark is
redone once however many reports touch it, the backlog never exceeds the number of landmarks, and an
old result cannot overtake a newer one.
"""

import hashlib
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from cflat.store.manifest import Cover, Manifest, PatchFile, Temporal
from cflat.traffic.disruption import Matched, Span
from cflat_services.affected import Affected


@dataclass(frozen=True)
class Round:
    base: str
    disruptions: list[Matched]
    covers: dict[str, Cover]
    kept: tuple[PatchFile, ...]  # published patches that are still right
    windows: dict[int, list[Span]]  # by landmark to redo
    signatures: dict[int, str]

    @property
    def name(self) -> str:
        return _digest([self.base, sorted(self.covers.items()), sorted(self.windows)])

    def applied_to(self, current: Manifest | None, patches: Iterable[PatchFile]) -> Manifest | None:
        if current is None or current.base != self.base:
            return None
        temporal = Temporal(covers=self.covers, patches=(*self.kept, *patches))
        return current.model_copy(update={"temporal": temporal})


def plan_round(manifest: Manifest, affected: Iterable[Affected]) -> Round | None:
    """Return None where the published version is up to date."""
    base = manifest.base
    current = {each.disruption.fingerprint: each for each in affected if each.base == base}
    causes: dict[int, dict[str, Span]] = defaultdict(dict)
    for fingerprint, each in sorted(current.items()):
        for landmark, window in each.windows.items():
            causes[landmark][fingerprint] = window
    signatures = {landmark: _digest(cause) for landmark, cause in causes.items()}

    kept = []
    for file in manifest.temporal.patches:
        if still_right := dict(sorted(file.signatures.items() & signatures.items())):
            kept.append(PatchFile(blob=file.blob, signatures=still_right))
    done = {landmark for file in kept for landmark in file.signatures}
    windows = {
        landmark: list(causes[landmark].values()) for landmark in sorted(causes.keys() - done)
    }

    covers = {fingerprint: each.cover for fingerprint, each in current.items()}
    if not manifest.landmarks or (not windows and covers == manifest.temporal.covers):
        return None
    disruptions = [each.disruption for each in current.values()]
    return Round(base, disruptions, covers, tuple(kept), windows, signatures)


def _digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]
