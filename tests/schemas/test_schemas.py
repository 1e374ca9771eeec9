import subprocess
import sys

import pytest
from pydantic import ValidationError

from cflat_schemas import Disruption, Node, Position, Reply, Request


def test_a_request_has_defaults():
    request = Request.model_validate_json(
        '{"origin": {"lat": 40, "lon": -73.9}, "destination": {"node": 7}}'
    )
    assert (request.origin, request.destination) == (Position(lat=40, lon=-73.9), Node(node=7))
    assert (request.mode, request.include, request.depart_at) == ("fast", (), None)


def test_the_json_schema_names_what_is_required():
    assert Request.model_json_schema()["required"] == ["origin", "destination"]
    assert Disruption.model_json_schema()["required"] == ["id", "where", "effect"]


def test_unknown_fields_are_refused_on_the_way_in_and_ignored_on_the_way_out():
    assert Reply.model_validate({"id": 1, "status": "ok", "new": 1}).status == "ok"
    with pytest.raises(ValidationError, match="end_at"):
        Disruption(id="d", where={"nodes": [1, 2]}, effect={"type": "closed"}, end_at="08:00")


def test_neither_the_schemas_nor_the_command_line_load_numba():
    code = "import sys, cflat_schemas, cflat_services.cli; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_messages_are_read_as_other_languages_write_them():
    request = Request.model_validate_json("""{
        "origin": {"node": "18446744073709551615", "lat": null},
        "destination": {"node": null, "lat": "40.5", "lon": -73},
        "landmarks": 6.0, "mode": null, "include": null
    }""")
    origin, destination = Node(node=2**64 - 1), Position(lat=40.5, lon=-73)
    assert request == Request(origin=origin, destination=destination, landmarks=6)


@pytest.mark.parametrize("node", ["true", "1.5", "9007199254740993.0", '"1e3"', '"x"'])
def test_an_id_is_never_guessed(node):
    with pytest.raises(ValidationError):
        Node.model_validate_json(f'{{"node": {node}}}')
