import pytest

from cflat.errors import InputError


@pytest.fixture
def write(tmp_path):
    """Write text or bytes to a file, with line ends as given, and return its path."""

    def write_file(content, name="network"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write_file


@pytest.fixture
def refusal():
    """Call a reader that must refuse its file, and return the message, which is one line."""

    def message_of(read, *arguments):
        with pytest.raises(InputError) as caught:
            read(*arguments)
        message = str(caught.value)
        assert "\n" not in message
        return message

    return message_of


@pytest.fixture
def arcs():
    """List a network's arcs as (from, to, [(point_s, travel_s), ...])."""

    def arcs_of(roads):
        ids = roads.node_id.tolist()
        points = list(zip(roads.point_s.tolist(), roads.travel_s.tolist(), strict=True))
        first = roads.first_point
        return [
            (ids[tail], ids[head], points[first[arc] : first[arc + 1]])
            for arc, (tail, head) in enumerate(zip(roads.tail, roads.head, strict=True))
        ]

    return arcs_of
