import pytest

from tests.support.feeds import web_server


@pytest.fixture
def server():
    with web_server() as server:
        yield server
