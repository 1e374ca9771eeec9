"""A store, in a directory or a bucket.

    CURRENT              the pointer: a version's number and its manifest's checksum
    STAGED               an imported network that waits for its build
    versions/N.json      manifests
    blobs/SHA256.zst     what manifests and pins list
    notes/               the only other files that change: leases, pins, progress

Publishing writes the blobs, then the manifest, then moves the pointer if nobody else has. So a
reader needs no lock, and a crash leaves the old version or the new.
"""

import hashlib
import json
import os
import re
import threading
import time
import uuid
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import TypeVar

from pydantic_core import to_json

from cflat.errors import StoreError
from cflat.store.backend import MAX_TAGGED_BYTES, Backend
from cflat.store.backend import Tagged as Note
from cflat.store.blobs import ZSTD_LEVEL, blob_name, pack, unpack
from cflat.store.directory import Directory
from cflat.store.errors import ConflictError, DamagedError
from cflat.store.manifest import FORMAT, Blob, Manifest, Pin, Pointer, are_same
from cflat.store.migrations.manifest import from_stored, to_stored

POINTER, STAGED, PINS = "CURRENT", "STAGED", "pins"
MAX_MANIFEST_BYTES = 64 << 20
CHECKSUM_FIELD = b',"checksum":'
NOTE_NAME = re.compile(r"\w[\w.-]*(/\w[\w.-]*)*", re.ASCII)
Versioned = TypeVar("Versioned", Manifest, Pointer)
Revise = Callable[[Manifest | None], Manifest | None]


class Store:
    def __init__(self, location: str | os.PathLike[str]) -> None:
        self.backend = _backend_at(os.fspath(location))
        self.location = self.backend.location  # opens it again, and is safe to print
        self._publishing = threading.RLock()
        self._last_published: int | None = None

    @property
    def root(self) -> Path:
        if not isinstance(self.backend, Directory):
            raise StoreError(f"{self.location} is not a directory")
        return self.backend.root

    def exists(self) -> bool:
        return self.backend.read_tagged(POINTER) is not None

    def pointer(self) -> Pointer:
        if found := self.backend.read_tagged(POINTER):
            return self._parse(Pointer, POINTER, found.content)
        if self.backend.entries("versions"):
            raise self._damaged(POINTER, "is missing")
        raise StoreError(
            f"there is no store at {self.location}; "
            f"make one with: cflat import NETWORK --store {self.location}"
        )

    def current(self) -> Manifest:
        pointer = self.pointer()
        try:
            return self.manifest(pointer)
        except DamagedError:
            if not self.has_outlived(pointer):
                raise
        return self.current()

    def has_outlived(self, pointer: Pointer) -> bool:
        """Tell whether that version was superseded and deleted, as under a slow reader."""
        is_gone = self.backend.entry(manifest_name(pointer.version)) is None
        return is_gone and self.pointer() != pointer

    def manifest(self, pointer: Pointer) -> Manifest:
        name = manifest_name(pointer.version)
        return self._parse(Manifest, name, self._read(name, MAX_MANIFEST_BYTES, pointer.sha256))

    def version(self, number: int) -> Manifest:
        """Read any manifest, by the checksum that it ends with. The oldest have none."""
        name = manifest_name(number)
        content = self._read(name, MAX_MANIFEST_BYTES)
        manifest = self._parse(Manifest, name, content)
        body, has_checksum, _ = content.rpartition(CHECKSUM_FIELD)
        if manifest.version != number or (has_checksum and _with_checksum(body) != content):
            raise self._damaged(name, "is damaged: its checksum is wrong")
        return manifest

    def staged(self) -> Manifest | None:
        content = self.backend.read(STAGED, MAX_MANIFEST_BYTES)
        return None if content is None else self._parse(Manifest, STAGED, content)

    def stage(self, manifest: Manifest | None) -> None:
        if manifest:
            self.backend.write(STAGED, _stored_form(manifest))
        else:
            self.backend.delete([STAGED])

    def get(self, blob: Blob) -> bytes:
        content = unpack(self._stored(blob), blob.unpacked_bytes)
        if content is None:
            raise self._damaged(
                blob_name(blob.sha256), "does not unpack to the size that is listed"
            )
        return content

    def put(self, content: bytes, level: int = ZSTD_LEVEL) -> Blob:
        """Write it even if it is there: that repairs it, and tells `gc` that it is wanted again."""
        blob, stored = pack(content, level)
        self.backend.write(blob_name(blob.sha256), stored)
        return blob

    def has(self, blob: Blob) -> bool:
        """Tell whether it is there in full length. Only `get` checks its content."""
        entry = self.backend.entry(blob_name(blob.sha256))
        return entry is not None and entry.size == blob.stored_bytes

    def copy_to(self, location: str | os.PathLike[str]) -> "Store":
        """Publish the current version in another store, as that store's next."""
        manifest, target = self.current(), Store(location)
        for blob in manifest.blobs:
            target.backend.write(blob_name(blob.sha256), self._stored(blob))
        target.publish(lambda _: manifest)
        return target

    def publish(self, revise: Revise, *, over_damage: bool = False) -> Manifest | None:
        """Publish what `revise` makes of the current version, unless it returns None.

        If another process publishes meanwhile, `revise` is asked again. With `over_damage`, a
        pointer or a manifest that cannot be read counts as no version.
        """
        with self._publishing:
            while True:
                tag, number, current = self._head(over_damage)
                if (revised := revise(current)) is None:
                    return None
                with suppress(ConflictError):
                    manifest = self._succeed(tag, number, current, revised)
                    break
            self._last_published = manifest.version
            with suppress(StoreError):  # it is published, whatever becomes of this
                if (staged := self.staged()) and are_same(staged.networks, manifest.networks):
                    self.stage(None)
            return manifest

    def read_note(self, name: str) -> Note | None:
        if (found := self.backend.read_tagged(_note_name(name))) is None:
            return None
        checksum, _, salted = found.content.partition(b" ")
        if hashlib.sha256(salted).hexdigest().encode() != checksum:
            raise self._damaged(_note_name(name), "is damaged: its checksum is wrong", found.tag)
        return Note(salted.partition(b"\n")[2], found.tag)

    def write_note(self, name: str, content: bytes, *, replacing: str | None) -> str:
        """Return the new tag, or raise ConflictError unless the note's tag is `replacing`."""
        if len(sealed := _sealed(content)) > MAX_TAGGED_BYTES:
            raise StoreError(f"the note {name} is longer than {MAX_TAGGED_BYTES >> 20} MB")
        return self.backend.swap(_note_name(name), sealed, replacing)

    def delete_note(self, name: str) -> None:
        self.backend.delete([_note_name(name)])

    def note_names(self, folder: str = "") -> list[str]:
        """Return whole names, as `read_note` takes them. Leave out what others have put there."""
        entries = self.backend.entries(_note_name(folder.rstrip("/")) if folder else "notes")
        names = (entry.name.removeprefix("notes/") for entry in entries)
        return [name for name in names if NOTE_NAME.fullmatch(name)]

    def pin(self, name: str, blobs: Iterable[Blob], for_s: float) -> None:
        """Keep blobs from `gc`. One that was put long ago is safe if `has` finds it after this."""
        pin = Pin(blobs=tuple(blob.sha256 for blob in blobs), until_s=time.time() + for_s)
        self.backend.write(_note_name(f"{PINS}/{name}"), _sealed(pin.model_dump_json().encode()))

    def unpin(self, name: str) -> None:
        self.delete_note(f"{PINS}/{name}")

    def _head(self, over_damage: bool) -> tuple[str | None, int, Manifest | None]:
        """Return the pointer's tag, its version's number and its manifest."""
        if (found := self.backend.read_tagged(POINTER)) is None:
            return None, 0, None
        number = 0
        try:
            pointer = self._parse(Pointer, POINTER, found.content)
            number = pointer.version
            return found.tag, number, self.manifest(pointer)
        except DamagedError:
            if self.backend.read_tagged(POINTER) != found:  # so old by now that it was deleted
                return self._head(over_damage)
            if over_damage:
                return found.tag, number, None
            raise

    def _succeed(
        self, tag: str | None, number: int, current: Manifest | None, revised: Manifest
    ) -> Manifest:
        """Move the pointer that has this tag to a new version, or raise ConflictError."""
        manifest, sha256 = self._write_manifest(number, current, revised)
        pointer = Pointer(format=manifest.format, version=manifest.version, sha256=sha256)
        is_asked = False
        try:
            # If the pointer has moved, the number may be that of a version that was deleted since.
            found = self.backend.read_tagged(POINTER)
            if (found.tag if found else None) != tag:
                raise ConflictError("another process has published")
            # Only now, since `gc` spares what a manifest lists: see `garbage`.
            for blob in set(manifest.blobs).difference(current.blobs if current else ()):
                if not self.has(blob):
                    raise self._damaged(blob_name(blob.sha256), "is missing or cut off")
            is_asked = True
            self.backend.swap(POINTER, pointer.model_dump_json().encode(), tag)
        except (ConflictError, DamagedError):
            if not (is_asked and self._was_current(manifest.version)):
                self.backend.delete([manifest_name(manifest.version)])
                raise
        return manifest

    def _write_manifest(
        self, number: int, current: Manifest | None, revised: Manifest
    ) -> tuple[Manifest, str]:
        """Take a number that no version has had, even after a crash or with a lost pointer."""
        is_own = number == self._last_published
        fields: dict[str, object] = {"previous": current and current.version}
        if current and current.version == revised.version:
            fields["restores"] = None  # a revision of a rollback is not one
        while True:
            if not is_own:
                later = self.backend.entries("versions", after=manifest_name(number))
                number = max([number, *(version_number(entry.name) or 0 for entry in later)])
            number, is_own = number + 1, False
            fields |= {"version": number, "published_at": datetime.now(UTC)}
            manifest = revised.model_copy(update=fields)
            content = _with_checksum(_stored_form(manifest).removesuffix(b"}"))
            with suppress(ConflictError):
                self.backend.swap(manifest_name(number), content, None)
                return manifest, hashlib.sha256(content).hexdigest()

    def _was_current(self, number: int) -> bool:
        """A write whose answer was lost looks like a conflict if another has followed it since."""
        try:
            reached = self.pointer().version
            while reached > number:
                reached = self.version(reached).previous or 0
        except DamagedError:
            return False
        return reached == number

    def _stored(self, blob: Blob) -> bytes:
        return self._read(blob_name(blob.sha256), blob.stored_bytes, blob.sha256)

    def _read(self, name: str, most_bytes: int, sha256: str | None = None) -> bytes:
        if (content := self.backend.read(name, most_bytes)) is None:
            raise self._damaged(name, "is missing")
        if sha256 is not None and hashlib.sha256(content).hexdigest() != sha256:
            raise self._damaged(name, "is damaged: its checksum is wrong")
        return content

    def _parse(self, model: type[Versioned], name: str, content: bytes) -> Versioned:
        try:
            fields = json.loads(content)
            if fields["format"] > FORMAT:
                raise StoreError(
                    f"the store at {self.location} has format {fields['format']}, and this cflat "
                    f"reads up to {FORMAT}; upgrade cflat"
                )
            return model.model_validate(from_stored(fields) if model is Manifest else fields)
        except (ValueError, TypeError, KeyError, RecursionError):
            raise self._damaged(name, "is damaged") from None

    def _damaged(self, name: str, fault: str, tag: str | None = None) -> DamagedError:
        return DamagedError(f"{self.location}/{name}", fault, tag)


def manifest_name(version: int) -> str:
    return f"versions/{version:08}.json"


def version_number(name: str) -> int | None:
    found = re.fullmatch(r"versions/([0-9]{8,})\.json", name)
    return int(found[1]) if found else None


def _stored_form(manifest: Manifest) -> bytes:
    return to_json(to_stored(manifest.model_dump(mode="json")), inf_nan_mode="null")


def _with_checksum(body: bytes) -> bytes:
    """Close a JSON object with the checksum of all that comes before."""
    return b'%s%s"%s"}' % (body, CHECKSUM_FIELD, hashlib.sha256(body).hexdigest().encode())


def _backend_at(location: str) -> Backend:
    if not location:
        raise StoreError("the store's path is empty; name a directory")
    scheme, is_url, _ = location.partition("://")
    if not is_url:
        return Directory(Path(location).expanduser())
    if scheme.lower() != "s3":
        raise StoreError(f"a store is a directory or an s3:// URL, not {scheme}://; give one")
    from cflat.store.bucket import Bucket

    return Bucket(location)


def _note_name(name: str) -> str:
    if not NOTE_NAME.fullmatch(name):
        raise ValueError(f"{name!r} cannot name a note")
    return f"notes/{name}"


def _sealed(content: bytes) -> bytes:
    """The salt makes each write unlike all others, so that no tag ever comes back."""
    salted = b"%s\n%s" % (uuid.uuid4().hex.encode(), content)
    return b"%s %s" % (hashlib.sha256(salted).hexdigest().encode(), salted)
