"""The folder in which a benchmark leaves its figures."""

import json
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from cflat.errors import InputError


def make_folder(out: Path) -> None:
    try:
        out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()
    except OSError as error:
        raise InputError(f"cannot write to {out}: {error.strerror}; give another --out") from None


def write_figures(out: Path, figures: dict[str, Any], text: str) -> None:
    (out / "figures.json").write_text(json.dumps(figures, indent=1) + "\n", "utf-8")
    (out / "figures.txt").write_text(text + "\n", "utf-8")


def aligned(rows: Iterable[tuple[str, object]], width: int = 27) -> str:
    """Lay out a benchmark's figures: a name to a line, and its value `width` columns in."""
    return "\n".join(f"{name:<{width}}{value}" for name, value in rows)


def in_s_text(share: float) -> str:
    """Write a time as a multiple of S."""
    if 0 < share < 1:
        return f"S/{1 / share:.3g}" if share > 0.01 else f"S/{1 / share:,.0f}"
    return f"{share:,.1f} S"
