"""What `cflat serve NETWORK` imports, learns and builds before it serves.

That command is run again at every restart, long after it was typed. So it must not undo an import,
a build or a rollback that has come since.
"""

import hashlib
import json
import shlex
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from cflat.building.importing import import_network, latest_import
from cflat.building.inputs import GivenFile
from cflat.building.journal import Command, Journal, read_journal, update_journal
from cflat.building.plan import AUTO, quotas_named
from cflat.building.settings import Sources, contents_of, options_in, values_of
from cflat.errors import InputError
from cflat.oracle.landmarks.names import format_name
from cflat.store.errors import DamagedError
from cflat.store.history import read_versions
from cflat.store.manifest import Manifest
from cflat.store.migrations.settings import UnrecordedError
from cflat.store.store import Store
from cflat_services.cli.building import build_store
from cflat_services.cli.learn import in_words, learn_into
from cflat_services.cli.settings import settings_facts, settings_in_words
from cflat_services.monitoring.terminal import say


class TraceSources(NamedTuple):
    paths: Sequence[Path] = ()
    columns: str | None = None
    time_format: str | None = None


NO_TRACES = TraceSources()


def provide(
    store: Store,
    open_sources: Callable[[], Sources],
    landmarks: str | None,
    traces: TraceSources = NO_TRACES,
) -> None:
    """The sources are opened here, so that their memory is free again for the build."""
    if landmarks:
        landmarks = format_name(quotas) if (quotas := quotas_named(landmarks)) else AUTO
    sources, journal = open_sources(), read_journal(store)
    command = _command(sources, landmarks)
    is_latest = _import_unless_superseded(store, sources, command, journal)
    del sources
    is_latest |= _learn_unless_repeated(store, traces)

    built, staged = store.current().summaries, store.staged()
    is_unlike = built and landmarks and landmarks not in (built.asked or AUTO, built.name)
    is_repeated = journal.last and journal.last.landmarks == landmarks
    if not built or (staged and is_latest) or (is_unlike and not is_repeated):
        build_store(store, landmarks)
    elif is_unlike:
        say(f"note: the landmarks stay as they were built since; `cflat build` takes {landmarks}")
    update_journal(store, lambda _: {"last": command})


def provide_learned(store: Store, traces: TraceSources) -> None:
    """For a store that is given without its network."""
    if _learn_unless_repeated(store, traces) and (store.staged() or not store.current().summaries):
        build_store(store)


def _learn_unless_repeated(store: Store, traces: TraceSources) -> bool:
    """Tell whether the store's latest networks were learned from these files."""
    if not traces.paths:
        return False
    checksums = [GivenFile(path).sha256 for path in traces.paths]
    digest = _digest([checksums, *traces[1:]]) if all(checksums) else None
    if digest and digest == read_journal(store).traces:
        return False
    say(f"learning from {', '.join(map(str, traces.paths))}")
    for line in in_words(learn_into(store, *traces)):
        say(line)
    update_journal(store, lambda _: {"traces": digest})
    return True


def _import_unless_superseded(
    store: Store, sources: Sources, command: Command, journal: Journal
) -> bool:
    """Tell whether the store's latest import is now the one that is asked for."""
    path, latest = sources.file.path, latest_import(store)
    if latest and store.exists():
        if _is_from(latest, sources) and _has_settings(store, latest, sources):
            with suppress(DamagedError):
                for blob in latest.network_blobs:
                    store.get(blob)
                return True
        elif _is_superseded(store, sources, command, journal, latest):
            has = "waits for `cflat build`" if store.staged() else "stays"
            say(
                f"note: {path} is not imported again, since the store has moved on: "
                f"{latest.network.source} ({settings_in_words(settings_facts(latest))}) {has}. "
                + _way_back(store, sources)
            )
            return False
    from cflat_services.cli.import_progress import import_progress  # rich is slow to import

    say(f"importing {path} into {store.location}")
    try:
        with import_progress() as watch:
            import_network(store, sources, say, watch)
    except UnrecordedError as error:
        if not (latest and latest.map.source == path.name):
            raise
        say(f"note: serving the store as it is, and not importing {path}, since {error}")
        return False
    return True


def _is_superseded(
    store: Store, sources: Sources, command: Command, journal: Journal, latest: Manifest
) -> bool:
    last, is_other_file = journal.last, not _is_from(latest, sources)
    is_restart = last is not None and last.words == command.words
    # The file may have been replaced under its name, and then imported with other settings.
    has_no_new_file = last and (command.source == last.source or (is_restart and not is_other_file))
    if last and has_no_new_file and command.settings and command.settings == last.settings:
        return True
    versions = [each for each in read_versions(store) if each.base]
    known = journal.sources | {each.settings.source_sha256 for each in versions if each.settings}
    # Versions from before format 4 show only their file's name. The journal outlasts `gc`.
    unrecorded = {each.source for each in versions if not each.settings} | journal.unrecorded.keys()
    if sources.file.path.name in unrecorded - {latest.map.source} and is_other_file:
        return True
    if not (is_other_file and sources.file.sha256 in known):
        return False
    if not any(_has_settings(store, each, sources) for each in (latest, store.current())):
        if not is_restart:
            raise InputError(
                f"the store has moved on from {sources.file.path} to {latest.network.source}, so "
                f"give these settings with that file. {_way_back(store, sources)}"
            )
        say(f"note: changed files of settings count once imported with {latest.network.source}")
    return True


def _is_from(manifest: Manifest, sources: Sources) -> bool:
    return manifest.settings is not None and manifest.settings.source_sha256 == sources.file.sha256


def _has_settings(store: Store, manifest: Manifest, sources: Sources) -> bool:
    has = contents_of(options_in(store, manifest.settings)) if manifest.settings else {}
    return contents_of(sources.named).items() <= has.items()


def _command(sources: Sources, landmarks: str | None) -> Command:
    words = {key: [*map(str, values)] for key, values in values_of(sources.named).items()}
    return Command(
        words=_digest(words | {"network": str(sources.file.path)}),
        source=sources.file.sha256,
        settings=None if sources.has_pipe else _digest(contents_of(sources.named)),
        landmarks=landmarks,
    )


def _digest(facts: object) -> str:
    return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()


def _way_back(store: Store, sources: Sources) -> str:
    command = shlex.join(["cflat", "import", str(sources.file.path), "--store", store.location])
    return f"To go back, run `{command}` with any settings, and `cflat build`"
