"""The options of the commands that read GPS traces, and their account of the rows."""

from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from cflat.errors import InputError
from cflat_services.cli.options import setting

TraceFiles = Annotated[
    list[Path], typer.Argument(help="Tables of GPS fixes, as CSV or Parquet, or GPX files.")
]
ColumnNames = Annotated[
    str | None,
    setting(
        "columns", "The traces' own titles, like time=GPSTime,vehicle_id=Unit.", metavar="LIST"
    ),
]
TimeFormat = Annotated[
    str | None,
    setting("time-format", "Of the traces, like '%d/%m/%Y %H:%M:%S'.", metavar="FORMAT"),
]


def named_columns(text: str | None) -> dict[str, str]:
    pairs = [each.partition("=") for each in (text or "").split(",") if each.strip()]
    if not all(name.strip() and title.strip() for name, _, title in pairs):
        raise InputError(f"--columns is {text!r}; write it like lat=Nord,lon=Est")
    return {name: title for name, _, title in pairs}


def causes(left_out: Counter[str]) -> list[str]:
    """Return a line for each cause, the commonest first."""
    return [f"{count:>12,}  {cause}" for cause, count in left_out.most_common() if count]
