"""A score as a plot. This needs matplotlib, which is optional."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from cflat.runtime.jit import Array
from cflat.traces.eta.scoring import said_s

BLUE, ORANGE = "#0072B2", "#D55E00"


def plot(score: dict[str, Any], rows: Array, lengths: list[str], title: str, path: Path) -> None:
    figure = Figure(figsize=(12, 4), layout="constrained")
    trips, hours, bands = figure.subplots(1, 3)
    minutes = said_s(rows) / 60, rows["true_s"] / 60
    trips.hexbin(*minutes, gridsize=60, mincnt=1, bins="log", cmap="viridis_r")
    trips.axline((0, 0), slope=1, color=ORANGE, linewidth=1)
    trips.set(xlabel="said, minutes", ylabel="true, minutes", xlim=0, ylim=0)
    for axes, groups, places, name in (
        (hours, score["by_hour"], [each["hour"] for each in score["by_hour"]], "hour of departure"),
        (bands, score["by_length"], lengths, "length of the route, km"),
    ):
        errors = [100 * each["mean_error"] for each in groups]
        biases = [100 * (each["median_ratio"] - 1) for each in groups]
        axes.bar(places, errors, color=BLUE, label="mean error")
        axes.plot(places, biases, "o", color=ORANGE, label="median of said over true, less 1")
        axes.axhline(0, color="black", linewidth=0.8)
        axes.set(xlabel=name, ylabel="%")
    figure.legend(*hours.get_legend_handles_labels(), loc="outside lower right", ncols=2)
    figure.suptitle(title)
    figure.savefig(path)
