"""Runs docs/guides/fleet.md as a reader would."""

import json
import os
import re
import signal
import subprocess
import sys
import threading
from pathlib import Path

from tests.support.system import PATIENCE_S

GUIDE = (Path(__file__).parents[3] / "docs/guides/fleet.md").read_text()
TOUR = re.compile(
    r"van \d: (\d+) stops, (\d+) parcels; as planned, back at (\S+) and (\d+) s late; "
    r"reordered, back at (\S+) and (\d+) s late\n"
)


def test_the_guide_plans_checks_and_watches_six_tours(site, tmp_path):
    script = tmp_path / "fleet.py"
    script.write_text("\n".join(re.findall(r"```python\n(.*?)```", GUIDE, re.DOTALL)))
    (fair,) = re.findall(r"<<END\n(.*?)END", GUIDE, re.DOTALL)
    options = {"env": os.environ | {"CFLAT_REDIS": site.queue}, "text": True}
    with subprocess.Popen([sys.executable, script], stdout=subprocess.PIPE, **options) as process:
        (timer := threading.Timer(PATIENCE_S, process.kill)).start()
        try:
            lines = [process.stdout.readline() for _ in range(12)]
            site.post("/v1/disruptions", json=json.loads(fair)).raise_for_status()
            update = process.stdout.readline()
        finally:
            process.send_signal(signal.SIGINT)  # Ctrl-C, which cancels the watches
            process.wait()
            timer.cancel()

    tours = [TOUR.fullmatch(line).groups() for line in lines[:6]]
    stops, parcels, *times = zip(*tours, strict=True)
    assert (sum(map(int, stops)), max(map(int, parcels)) <= 45) == (120, True)
    watched = []
    for van, (planned, planned_late_s, back, late_s) in enumerate(zip(*times, strict=True), 1):
        assert (int(late_s), back) <= (int(planned_late_s), planned)
        watched.append(f"van {van}, watched: back at {back}, 0 s late\n")
    assert sorted(lines[6:]) == watched
    van, back = re.match(r"van (\d), fair: back at (\S+),", update).groups()
    assert back >= times[2][int(van) - 1]
