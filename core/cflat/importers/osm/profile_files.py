"""Profiles from files: the built-in ones, and a user's, which may extend one of those."""

import difflib
import re
import tomllib
from collections.abc import Sequence
from contextlib import suppress
from importlib.resources import files
from typing import Any

from pydantic import BaseModel, ValidationError

from cflat.errors import InputError
from cflat.importers.limits import Limit
from cflat.importers.osm import BUILT_IN_VEHICLES, DEFAULT_VEHICLE
from cflat.importers.osm.profile import Profile
from cflat.importers.text import Readable, malformed, quoted, read_text

MAX_BYTES = 2**18
MAX_DOTS = 200  # on a line: the parser's memory grows with the square of a dotted key's length

_REMEDY = "`cflat profile` prints one to start from"
_HEADER_OR_KEY = re.compile(r"""\s*(\[*)((?>(?:[\w\s.-]++|"[^"]*"|'[^']*')+))[]=]""")

Table = dict[str, Any]
Key = tuple[str, ...]


def profile_text(name: str = DEFAULT_VEHICLE) -> str:
    """Return a profile that ships with the package, comments and all."""
    if name not in BUILT_IN_VEHICLES:
        raise InputError(
            f"{quoted(name)} is not a built-in vehicle; name one of "
            f"{', '.join(BUILT_IN_VEHICLES)}, or give its profile as a file"
        )
    return files("cflat.importers.osm").joinpath(f"{name}.toml").read_text(encoding="utf-8")


def read_profile(path: Readable | str) -> Profile:
    """Read a file, or the built-in profile that a text names."""
    if isinstance(path, str):
        return Profile.model_validate(_built_in(path))
    text = read_text(path, Limit(path, whole_bytes=MAX_BYTES))
    # TOML has neither bare CRs nor the no-break spaces that come with text from a web page.
    text = re.sub(r"\r+\n?", "\n", text).replace("\N{NO-BREAK SPACE}", " ")
    for line, content in enumerate(text.split("\n"), 1):
        if content.count(".") > MAX_DOTS and not content.lstrip().startswith("#"):
            raise malformed(str(path), line, f"the line has over {MAX_DOTS} dots; split it up")
    try:
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise _syntax_error(str(path), text, error) from None
    except (ValueError, RecursionError):
        problem = "the profile is nested too deeply, or holds an endless number"
        raise InputError(f"{path}: {problem}; {_REMEDY}") from None
    if not table:
        raise InputError(f"{path}: the profile is empty; {_REMEDY}")
    if table.get("extends", DEFAULT_VEHICLE) not in BUILT_IN_VEHICLES:
        problem = f"extends should name one of {', '.join(BUILT_IN_VEHICLES)}"
        raise malformed(str(path), _line_of(text, ("extends",)), problem)
    try:
        return Profile.model_validate(_completed(table))
    except ValidationError as error:
        key, problem = _first_problem(error)
        raise malformed(str(path), _line_of(text, key), problem) from None


def _built_in(name: str) -> Table:
    table = tomllib.loads(profile_text(name))
    return _completed(table) if "extends" in table else table


def _completed(table: Table) -> Table:
    if "extends" in table:
        return _extended(_built_in(table.pop("extends")), table)
    return _filled(_built_in(DEFAULT_VEHICLE), table, Profile)


def _extended(base: Table, changes: Table) -> Table:
    """Tables are merged entry by entry. A list is replaced as a whole."""
    merged = dict(base)
    for key, value in changes.items():
        if isinstance(value, dict) and isinstance(base.get(key), dict):
            merged[key] = _extended(base[key], value)
        elif value is False and key in base and not isinstance(base[key], bool):
            del merged[key]
        else:
            merged[key] = value
    return merged


def _filled(car: Table, whole: Table, section: type[BaseModel]) -> Table:
    """A profile that extends none has its own tables, and the car's for keys that it lacks."""
    filled = car | whole
    for key in car.keys() & whole.keys():
        if (inner := _section_of(section, key)) and isinstance(whole[key], dict):
            filled[key] = _filled(car[key], whole[key], inner)
    return filled


def _section_of(section: type[BaseModel], key: str) -> type[BaseModel] | None:
    kind = section.model_fields[key].annotation
    return kind if isinstance(kind, type) and issubclass(kind, BaseModel) else None


def _first_problem(error: ValidationError) -> tuple[Key, str]:
    problem = error.errors()[0]
    place = tuple(map(str, problem["loc"]))
    if problem["type"] == "extra_forbidden":
        return place, f"{quoted('.'.join(place))} is not a key of a profile; {_instead_of(place)}"
    key = _spelt(place)
    if problem["type"] == "missing":
        return place, f"{key} is needed in every profile, and cannot be false"
    if problem["type"] in ("model_type", "dict_type"):
        return place, f"{key} should be a table, like [{key}]"
    demand = re.sub(r"^(Input|Value error,|Dictionary) ", "", problem["msg"])
    if problem["type"] == "float_type" and isinstance(problem["input"], str):
        demand = "should be a number, without quotes or a unit"
    try:
        return place, f"{key} is {quoted(str(problem['input']))}, but {demand}"
    except (ValueError, RecursionError):  # Python won't write out an endless number or nesting
        return place, f"{key} {demand}"


def _instead_of(unknown: Key) -> str:
    *sections, name = unknown
    if name == "extends":
        return "move it above the first [section]"
    known = _built_in(DEFAULT_VEHICLE)
    for section in sections:
        known = known.get(section, {})
    meant = difflib.get_close_matches(name.lower(), [*known, *["extends"] * (not sections)], n=1)
    return f"write {'.'.join([*sections, *meant])}" if meant else _REMEDY


def _syntax_error(name: str, text: str, error: tomllib.TOMLDecodeError) -> InputError:
    found = re.search(r"\(at line (\d+)", str(error))
    line = int(found[1]) if found else text.rstrip().count("\n") + 1
    key = next((key for at, key in reversed(_keys_in(text)) if at <= line), ())
    where = f" at {_spelt(key)}" if key else ""
    return malformed(name, line, f"the profile is not valid TOML{where}: {error!s:.200}; {_REMEDY}")


def _line_of(text: str, wanted: Key) -> int:
    """Return the first line that names most of a key."""

    def parts_shared(entry: tuple[int, Key]) -> int:
        return sum(entry[1][:end] == wanted[:end] for end in range(1, len(wanted) + 1))

    return max(_keys_in(text), key=parts_shared, default=(1, ()))[0]


def _keys_in(text: str) -> list[tuple[int, Key]]:
    """Return the lines that open a table or set a key, which tomllib doesn't tell."""
    keys: list[tuple[int, Key]] = []
    table: Key = ()
    for line, content in enumerate(text.split("\n"), 1):
        if (found := _HEADER_OR_KEY.match(content)) and bool(found[1]) == found[0].endswith("]"):
            with suppress(tomllib.TOMLDecodeError):
                key = _parts(found[2])
                keys.append((line, key if found[1] else table + key))
                table = key if found[1] else table
    return keys


def _parts(dotted: str) -> Key:
    parts, nested = [], tomllib.loads(f"{dotted} = 0")
    while nested:
        ((part, nested),) = nested.items()
        parts.append(part)
    return tuple(parts)


def _spelt(key: Sequence[str]) -> str:
    return repr(".".join(key)[:100])[1:-1]  # it may be any text
