import os
import shutil
import signal
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]

# Before anything imports cflat: no setting of the user's counts, and their cache stays clean.
for name in [name for name in os.environ if name.startswith(("CFLAT_", "AWS_"))]:
    del os.environ[name]
os.environ["CFLAT_CACHE_DIR"] = str(ROOT / ".cflat_cache")
os.environ["CFLAT_PORT"] = "0"  # so that `cflat serve` takes a free port
# Without keys and an endpoint, an s3:// URL would lead a test to the host's role and to AWS.
os.environ["AWS_ACCESS_KEY_ID"] = os.environ["AWS_SECRET_ACCESS_KEY"] = "no-such-key"
os.environ["AWS_ENDPOINT_URL"] = "http://127.0.0.1:1"
# A shell's background job ignores Ctrl-C, and so would the programs to which tests send it.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def shared_data():
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("needs the real networks in ../shared/data")
    return folder


@pytest.fixture
def draw(tmp_path):
    from tests.support.town import Town

    return lambda picture, **options: Town(picture, tmp_path / "town", **options)


@pytest.fixture
def streets(tmp_path):
    from tests.support.osm import FREE_TURNS, OsmMap
    from tests.support.streets import Streets

    def drawn(*picture, profile=FREE_TURNS, **options):
        return Streets(OsmMap(*picture, **options), tmp_path / "streets", profile=profile)

    return drawn


@pytest.fixture(scope="session")
def city():
    from cflat.importers.city import generate_city

    return generate_city(seed=1, nodes=3000)


@pytest.fixture(scope="session")
def city_store(city, tmp_path_factory):
    """Built once. A test that publishes takes `own_store`."""
    from tests.support.networks import make_store

    return make_store(tmp_path_factory.mktemp("city"), city.roads, "BC60")


@pytest.fixture
def own_store(city_store, tmp_path):
    from cflat.store.store import Store

    return Store(shutil.copytree(city_store.root, tmp_path / "store"))


@pytest.fixture(scope="session", autouse=True)
def s3_in_good_time(request):
    """SeaweedFS takes no writes for its first 15 s, so let those pass while other tests run."""
    if shutil.which("weed") and any("s3" in test.fixturenames for test in request.session.items):
        request.getfixturevalue("s3_starting")


@pytest.fixture(scope="session")
def s3_starting(tmp_path_factory):
    from cflat_bench.seaweed import S3Server

    if not shutil.which("weed"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs SeaweedFS's `weed` on PATH")
    server = S3Server(tmp_path_factory.mktemp("s3"))
    yield server
    server.stop()


@pytest.fixture(scope="session")
def s3(s3_starting):
    s3_starting.await_ready()
    return s3_starting


@pytest.fixture
def s3_store(s3, monkeypatch):
    """The URL of an empty store, with the variables that lead to it, for child processes too."""
    from tests.support.s3 import point_at

    point_at(monkeypatch, s3.endpoint)
    return s3.new_url()
