"""`cflat bench-cluster`."""

import json
from collections.abc import Callable
from enum import StrEnum
from typing import Annotated, Any

import typer

from cflat.store.store import Store
from cflat_bench.commands.live import FeedFile, read_speeds
from cflat_bench.outputs import aligned
from cflat_services.cli.options import AsJson, StorePath
from cflat_services.cli.output import size, span
from cflat_services.monitoring.terminal import say

Figures = dict[str, Any]
Rows = dict[str, str]


class Part(StrEnum):
    SCALING = "scaling"
    PUBLISHING = "publishing"
    ENDURANCE = "endurance"


def bench_cluster(
    store: StorePath,
    only: Annotated[list[Part] | None, typer.Option(help="By default, all parts.")] = None,
    rate: Annotated[
        int, typer.Option(help="Requests a second; a quarter in the long run.", min=10)
    ] = 2000,
    feed: FeedFile = None,
    feed_every: Annotated[int, typer.Option(help="Seconds between two feeds.", min=1)] = 30,
    scale: Annotated[float, typer.Option(help="Of each part's length.", min=0.001, max=100)] = 1,
    seed: Annotated[int, typer.Option(help="For all that is random.", min=0)] = 0,
    as_json: AsJson = False,
) -> None:
    """Measure scaling, publishing under load, and a run of 20 minutes, on a copy of the store."""
    from cflat_bench.cluster.stage import ClusterBench

    bench = ClusterBench(Store(store), rate, read_speeds(feed), feed_every, scale, seed)
    figures = {}
    for part in only or Part:
        say(f"measuring: {part}")
        figures[part] = bench.measure(part)
    rows = (row for part, each in figures.items() for row in ROWS[part](each).items())
    print(json.dumps(figures) if as_json else aligned(rows, width=32))


def _scaling(figures: Figures) -> Rows:
    mapped, redis_s = figures["mapped_bytes"], figures["redis_s_per_request"]
    rates = "{all_per_s:,.0f} a second, and one {one_per_s:,.0f}".format(**figures)
    return {
        f"{figures['workers']} workers drain": f"{rates}: {_times(figures)}",
        "  mapped from the store": f"{size(mapped['each'])} in each, "
        f"{size(mapped['together'])} of memory for all",
        "  private": f"{size(figures['private_bytes_each'])} in each",
        "  Redis, per request": f"{redis_s['batched'] * 1e6:.0f} µs in batches, "
        f"{redis_s['alone'] * 1e6:.0f} µs alone, "
        f"{figures['redis_bytes_per_request']:.0f} bytes while it waits",
    }


def _publishing(figures: Figures) -> Rows:
    during_ms, before_ms = figures["p99_during_s"] * 1e3, figures["p99_before_s"] * 1e3
    return {
        "publishing a full version": f"{_failed(figures)}; it took {figures['switch_s']:.1f} s",
        "  p99 meanwhile": f"{during_ms:.1f} ms, and before {before_ms:.1f}: {_times(figures)}",
    }


def _endurance(figures: Figures) -> Rows:
    work = "{reports:,} reports, {refused} refused; {versions:,} versions".format(**figures)
    error, together = figures["error"], figures["together"]
    rows = {
        f"a run of {span(figures['run_s'])}": f"{_failed(figures)}; {work}",
        "  start, with an empty cache": span(figures["start_s"]),
        "  requests a second": "{per_s:,.0f}, and {full_queue_per_s:,.0f} from a full queue".format(
            **figures
        ),
        "  trips across the map": _quantiles(figures["latency"]["across"]),
        "  local trips": _quantiles(figures["latency"]["local"]),
        **{
            f"  a {name} is obeyed in": _quantiles(each) for name, each in figures["obeyed"].items()
        },
        "  a feed has": "{speeds:,} speeds; watched trips got {updates:,} updates".format(
            **figures
        ),
        "  error against exact": "mean {mean:.3%}, worst {max:.2%}, of {trips} trips".format(
            **error
        ),
    }
    for role, own in figures["roles"].items():
        name = role if own["processes"] == 1 else f"each of {own['processes']} {role}s"
        rows[f"  {name}"] = f"{_memory(own)}, {own['cores']:.0%} of a core"
    rows["  all together"] = _memory(together)
    return rows | {
        f"  {name}, by quarter": ", ".join(map(size, quarters))
        for name, quarters in figures["bytes_by_quarter"].items()
    }


def _quantiles(times: Figures) -> str:
    return ", ".join(f"{name[:-2]} {time_s * 1e3:,.1f} ms" for name, time_s in times.items())


def _memory(own: Figures) -> str:
    usual, peak, mapped = (size(own[f"{name}_bytes"]) for name in ("private", "peak", "mapped"))
    return f"{usual} private, at most {peak}; {mapped} mapped"


def _times(figures: Figures) -> str:
    least, most = min(figures["ratios"]), max(figures["ratios"])
    return f"{figures['ratio']:.2f} times ({least:.2f} to {most:.2f})"


def _failed(figures: Figures) -> str:
    return "{failed:,} of {requests:,} requests failed".format(**figures)


ROWS: dict[Part, Callable[[Figures], Rows]] = {
    Part.SCALING: _scaling,
    Part.PUBLISHING: _publishing,
    Part.ENDURANCE: _endurance,
}
