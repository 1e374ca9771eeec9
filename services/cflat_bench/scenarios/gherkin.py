"""As much of Cucumber's language as OSRM's scenarios use."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

_STEP = re.compile(r"(?:Given|When|Then|And) (.*)")
_CELL_BORDER = re.compile(r"(?<!\\)\|")
_QUOTES = '"""'


@dataclass
class Step:
    text: str
    block: list[str] = field(default_factory=list)  # the lines between triple quotes
    table: list[list[str]] = field(default_factory=list)

    @property
    def rows(self) -> list[dict[str, str]]:
        return [dict(zip(self.table[0], row, strict=True)) for row in self.table[1:]]


class Scenario(NamedTuple):
    place: str  # its file and line
    title: str
    tags: list[str]
    steps: list[Step]  # the background's first


def read_scenarios(path: Path) -> Iterator[Scenario]:
    background: list[Step] = []
    scenarios: list[Scenario] = []
    steps, tags = background, list[str]()
    lines = enumerate(path.read_text(encoding="utf-8").splitlines(), 1)
    for number, line in lines:
        text = line.strip()
        if text.startswith("@"):
            tags += text.split()
        elif text.startswith("Scenario:"):
            steps = list(background)
            title = text.removeprefix("Scenario:").strip()
            scenarios.append(Scenario(f"{path.name}:{number}", title, tags, steps))
            tags = []
        elif step := _STEP.fullmatch(text):
            steps.append(Step(step[1]))
        elif text.startswith("|") and steps:
            cells = _CELL_BORDER.split(text)[1:-1]
            steps[-1].table.append([cell.strip().replace("\\|", "|") for cell in cells])
        elif text == _QUOTES and steps:
            for _, quoted in lines:
                if quoted.strip() == _QUOTES:
                    break
                steps[-1].block.append(quoted)
    yield from scenarios
