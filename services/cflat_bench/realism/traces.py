"""The real trips that a benchmark judges by, which are those of `cflat score`."""

from pathlib import Path

from cflat.metric.network import Network
from cflat.traces.eta.scoring import nothing_to_judge
from cflat.traces.eta.trips import Trip, TripFinder
from cflat.traces.reading import TraceReader


def read_trips(path: Path, network: Network) -> list[Trip]:
    with TraceReader([path], network.zone) as reader:
        finder = TripFinder(network, reader.logs)
        trips = [trip for traces in reader for trip in finder(traces)]
    if not trips:
        raise nothing_to_judge(finder.left_out, reader.left_out)
    return trips
