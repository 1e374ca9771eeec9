"""The experiments' findings as text."""

from collections.abc import Callable, Iterator
from typing import Any

from cflat_bench.experiments.choices import Experiment
from cflat_bench.outputs import in_s_text
from cflat_services.monitoring.terminal import printable

TITLES = {
    Experiment.SETTLED: "Time and error by N",
    Experiment.QUANTILES: "The error's quantiles",
    Experiment.STEPS: "Time and junctions per step",
    Experiment.COUNTS: "Time and error by the count of landmarks",
    Experiment.POLICIES: "Time and error by policy",
    Experiment.PREPROCESSING: "Preprocessing",
    Experiment.BASELINES: "The baselines",
    Experiment.LIVE: "Temporal summaries for live traffic",
}
WORDS = ("set", "setting", "step", "on")


def _percent(share: float) -> str:
    return f"{share:z.4%}"


def _megabytes(size: float) -> str:
    return f"{size / 1e6:,.1f} MB"


_whole, _seconds = "{:,.0f}".format, "{:,.2f} s".format

# A row's fields that are shown, each with its heading. A nested field's path is joined by slashes.
COLUMNS: dict[str, tuple[str, Callable[[Any], str]]] = {
    **{word: (word, str) for word in WORDS},
    "threads": ("threads", str),
    "epsilon": ("epsilon", "{:g}".format),
    "time_s": ("time", lambda time_s: f"{time_s * 1e3:,.3f} ms"),
    "in_s": ("in S", in_s_text),
    "junctions": ("junctions", _whole),
    "error/mean": ("mean error", _percent),
    **{f"error/{name}": (name, _percent) for name in ("p50", "p90", "p95", "p99", "p99.9")},
    "error/max": ("worst", _percent),
    "under_0.1%": ("under 0.1%", "{:.2%}".format),
    "under_1%": ("under 1%", "{:.2%}".format),
    "unanswered": ("unanswered", _whole),
    "choosing_s": ("choosing", _seconds),
    "work_s": ("on one core", _seconds),
    "per_landmark_in_s": ("per landmark", in_s_text),
    "gain": ("gain", "{:.2f}".format),
    "breakpoints": ("TRAP's points", _whole),
    "mapped_bytes": ("mapped", _megabytes),
    "stored_bytes": ("stored", _megabytes),
    "bytes_per_node_and_landmark/mapped": ("B/node/landmark", "{:,.2f}".format),
    "bytes_per_node_and_landmark/stored": ("stored", "{:,.2f}".format),
    "routes": ("routes along trees", _whole),
    "over_bound": ("over TRAP's bound", _whole),
    "over_epsilon": ("over 1 + epsilon", _whole),
    "in_cycles": ("in cycles", _whole),
    "best_over_bound": ("best over the bound", _whole),
    "disruptions": ("closures", _whole),
    "affected": ("landmarks affected", "{:,.1f}".format),
    "searched": ("searched", "{:,.1f}".format),
    "per_disruption/in_s": ("per closure", in_s_text),
    "per_affected/in_s": ("per affected", in_s_text),
    "per_searched/in_s": ("per searched", in_s_text),
}


def subject(figures: dict[str, Any], *, names_set: bool = True) -> str:
    words = [printable(figures["source"]), f"{figures['nodes']:,} nodes"]
    if "modelled" in figures["speeds"]:
        words.append(f"{figures['speeds'].replace('_', ' ')} speeds")
    if names_set:
        words.append(figures["landmark_set"])
    return ", ".join([*words, f"{figures['trips']:,} trips"])


def as_text(figures: dict[str, Any]) -> str:
    parts = [f"{subject(figures)}; S is {figures['yardstick_s'] * 1e3:.1f} ms"]
    for name, findings in figures["experiments"].items():
        tables = (_table(rows) for table, rows in findings.items() if table != "notes")
        parts += [f"{TITLES[name]} ({name})\n{next(tables)}", *tables]
        if notes := findings.get("notes"):
            parts.append("\n".join(notes))
    return "\n\n".join(parts)


def _table(rows: list[dict[str, Any]]) -> str:
    flat, columns = [dict(_flatten(row)) for row in rows], []
    for field, (heading, show) in COLUMNS.items():
        if field in flat[0] and (field != "unanswered" or any(row[field] for row in flat)):
            cells = [heading, *(show(row[field]) for row in flat)]
            align, width = str.ljust if field in WORDS else str.rjust, max(map(len, cells))
            columns.append([align(cell, width) for cell in cells])
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))


def _flatten(row: dict[str, Any], path: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in row.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{path}{name}/")
        else:
            yield path + name, value
