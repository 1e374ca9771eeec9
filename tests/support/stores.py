"""Versions that only list blobs, for tests of the store that search nothing."""

from cflat.store.blobs import blob_name
from cflat.store.manifest import Manifest, NetworkInfo, PatchFile, SummariesInfo, Temporal


def network_of(store, name):
    counts = {"nodes": 1, "arcs": 1, "junctions": 1, "vertices": 1, "edges": 1, "period_s": 86_400}
    blob = store.put(name.encode())
    return NetworkInfo(blob=blob, source=name, has_coordinates=False, timezone="UTC", **counts)


def build_of(store, name, network="map"):
    settings = {"asked": None, "landmarks": (0,), "epsilon": 1, "slope": 1, "seed": 0}
    summaries = SummariesInfo(name=name, shards=(store.put(name.encode()),), **settings)
    return Manifest.of([network_of(store, network)]).with_vehicles(summaries=[summaries])


def publish_build(store, name, network="map"):
    manifest = build_of(store, name, network)
    return store.publish(lambda _: manifest)


def publish_patches(store, *contents):
    files = tuple(PatchFile(blob=store.put(each), signatures={0: ""}) for each in contents)
    return store.publish(lambda now: now.model_copy(update={"temporal": Temporal(patches=files)}))


def next_round(current):
    return current.model_copy(update={"temporal": Temporal(round=current.temporal.round + 1)})


def spoil(store, file):
    """Flip one bit of a blob, or of the file of that name."""
    name = file if isinstance(file, str) else blob_name(file.sha256)
    content = bytearray(store.backend.read(name, 1 << 30))
    content[len(content) // 2] ^= 1
    store.backend.write(name, bytes(content))


class Paused:
    """A backend whose user is paused before its nth call, for as long as `meanwhile` takes."""

    def __init__(self, backend, nth, meanwhile):
        self._backend, self._left, self._meanwhile = backend, nth, meanwhile
        self.has_paused = False

    def __getattr__(self, name):
        found = getattr(self._backend, name)
        if callable(found):
            self._left -= 1
            if self._left == -1:
                self.has_paused = True
                self._meanwhile()
        return found
