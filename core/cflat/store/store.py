"""A store on a directory.

    CURRENT              the pointer: a version's number and its manifest's checksum
    STAGED               an imported network that waits for its build
    versions/N.json      manifests
    blobs/SHA256.zst     everything else

Publishing writes the blobs, then the manifest, then moves the pointer. So a reader needs no lock,
and a crash leaves the old version or the new.
"""

import hashlib
import json
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import TypeVar

import zstandard

from cflat.cache import drop_unused
from cflat.errors import StoreError
from cflat.store.files import locked, move_durably, write_atomically
from cflat.store.manifest import FORMAT, Blob, Manifest, Pointer

# A network is known by its blob's checksum, so with another level it would count as a new one.
ZSTD_LEVEL = 6
SHARD_ZSTD_LEVEL = 4  # packs summaries as tightly in a third of the time
SHARD_WINDOW_LOG = 26
DRAFTS = "drafts"
Versioned = TypeVar("Versioned", Manifest, Pointer)


class Store:
    def __init__(self, location: str | os.PathLike[str]) -> None:
        if not os.fspath(location):
            raise StoreError("the store's path is empty; name a directory")
        if "://" in os.fspath(location):
            raise StoreError(f"{location} is a URL, but a store is a directory; give a path")
        self.root = Path(location).expanduser()

    def exists(self) -> bool:
        return os.path.exists(self.root / "CURRENT")  # noqa: PTH110 (this one never raises)

    def pointer(self) -> Pointer:
        if not self.exists():
            raise StoreError(
                f"there is no store at {self.root}; "
                f"make one with: cflat import NETWORK --store {self.root}"
            )
        return self._parse(Pointer, "CURRENT")

    def current(self) -> Manifest:
        return self.manifest(self.pointer())

    def manifest(self, pointer: Pointer) -> Manifest:
        return self._parse(Manifest, _manifest_name(pointer.version), pointer.sha256)

    def staged(self) -> Manifest | None:
        return self._parse(Manifest, "STAGED") if (self.root / "STAGED").exists() else None

    def get(self, blob: Blob) -> bytes:
        return zstandard.decompress(self._read(f"blobs/{blob.sha256}.zst", blob.sha256))

    def put(self, content: bytes) -> Blob:
        with self._writing():
            return _write_blob(self.root / "blobs", content, ZSTD_LEVEL)

    @contextmanager
    def draft(self) -> Iterator["Draft"]:
        """Collect blobs aside. Unless they are kept, the store stays as it was."""
        with self._writing():
            (self.root / DRAFTS).mkdir(parents=True, exist_ok=True)
            drop_unused(self.root / DRAFTS)  # those of killed processes
            with tempfile.TemporaryDirectory(dir=self.root / DRAFTS) as folder:
                yield Draft(Path(folder), self.root / "blobs")

    def publish(self, revise: Callable[[Manifest | None], Manifest | None]) -> Manifest | None:
        """Publish what `revise` makes of the current version, unless it returns None.

        No other process publishes in between.
        """
        with self._writing(), locked(self.root / "LOCK"):
            current = self.current() if self.exists() else None
            revised = revise(current)
            if revised is None:
                return None
            version = self._last_version() + 1
            manifest = revised.model_copy(
                update={"version": version, "published_at": datetime.now(UTC)}
            )
            content = manifest.model_dump_json().encode()
            write_atomically(self.root / _manifest_name(version), [content])
            sha256 = hashlib.sha256(content).hexdigest()
            pointer = Pointer(format=manifest.format, version=version, sha256=sha256)
            write_atomically(self.root / "CURRENT", [pointer.model_dump_json().encode()])
            with suppress(StoreError):  # it is published, whatever becomes of this
                if (staged := self.staged()) and staged.network.is_same(manifest.network):
                    self.stage(None)
            return manifest

    def reserve_patching(self, held: ExitStack) -> bool:
        """Become the only one to publish patches, until the stack closes, unless another is."""
        with self._writing(), suppress(BlockingIOError):
            held.enter_context(locked(self.root / "PATCHING", wait=False))
            return True
        return False

    def stage(self, manifest: Manifest | None) -> None:
        with self._writing():
            if manifest:
                write_atomically(self.root / "STAGED", [manifest.model_dump_json().encode()])
            else:
                (self.root / "STAGED").unlink(missing_ok=True)

    def _last_version(self) -> int:
        """Go by the manifests, so that none is overwritten even after a crash or a lost pointer."""
        names = (path.stem for path in self.root.glob("versions/*.json"))
        return max((int(name) for name in names if name.isdecimal()), default=0)

    def _read(self, name: str, sha256: str | None) -> bytes:
        try:
            content = (self.root / name).read_bytes()
        except OSError as error:
            raise self._damaged(name, f"cannot be read ({error.strerror})") from None
        if sha256 is not None and hashlib.sha256(content).hexdigest() != sha256:
            raise self._damaged(name, "is damaged: its checksum is wrong")
        return content

    def _parse(self, model: type[Versioned], name: str, sha256: str | None = None) -> Versioned:
        try:
            fields = json.loads(self._read(name, sha256))
            if fields["format"] > FORMAT:
                raise StoreError(
                    f"the store at {self.root} has format {fields['format']}, and this cflat "
                    f"reads up to {FORMAT}; upgrade cflat"
                )
            return model.model_validate(fields)
        except (ValueError, TypeError, KeyError):
            raise self._damaged(name, "is damaged") from None

    def _damaged(self, name: str, fault: str) -> StoreError:
        return StoreError(f"{self.root / name} {fault}; restore it, or import into a new store")

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise StoreError(
                f"cannot write to the store at {self.root}: {error.strerror}; "
                "check its path, permissions and free space"
            ) from error


class Draft:
    def __init__(self, folder: Path, blobs: Path) -> None:
        self._folder, self._blobs = folder, blobs

    def put(self, content: bytes, level: int = ZSTD_LEVEL) -> Blob:
        return _write_blob(self._folder, content, level)

    def keep(self) -> None:
        for path in list(self._folder.iterdir()):
            move_durably(path, self._blobs / path.name)


def compress(content: bytes, level: int = SHARD_ZSTD_LEVEL) -> bytes:
    if level != SHARD_ZSTD_LEVEL:
        return zstandard.compress(content, level)
    # A large network's summary repeats its neighbour's from further back than zstd usually looks.
    reach = zstandard.ZstdCompressionParameters.from_level(
        level, source_size=len(content), window_log=SHARD_WINDOW_LOG, enable_ldm=True
    )
    return zstandard.ZstdCompressor(compression_params=reach).compress(content)


def _manifest_name(version: int) -> str:
    return f"versions/{version:08}.json"


def _write_blob(folder: Path, content: bytes, level: int) -> Blob:
    stored = compress(content, level)
    sha256 = hashlib.sha256(stored).hexdigest()
    write_atomically(folder / f"{sha256}.zst", [stored])
    return Blob(sha256=sha256, stored_bytes=len(stored), unpacked_bytes=len(content))
