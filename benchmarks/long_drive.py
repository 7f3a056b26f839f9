"""The logger's memory over a simulated 8-hour drive, with loop and recorder in this process."""

import json

import psutil

from benchmarks.measure import MIB, Figures, scratch
from drivetest.acquire.options import LogOptions
from drivetest.common.clock import VirtualClock
from drivetest.store.folder import RunFolder
from drivetest.store.streams import READINGS
from drivetest.survey.loading import load_survey
from tests.support.verbs import log

HOURS = 8
SURVEY = """
[[channel]]
frequency = "900 MHz"
[gnss]
kind = "replay"
file = "road.geojson"
[receiver]
kind = "simulated"
"""


class WatchedClock(VirtualClock):
    """Notes the memory every ten simulated minutes."""

    def __init__(self):
        super().__init__(1.7e9)
        self.mib = []

    def sleep(self, duration_s):
        super().sleep(duration_s)
        if self.now_s() >= 600 * (len(self.mib) + 1):
            self.mib.append(psutil.Process().memory_info().rss / MIB)


def main():
    streets = [
        (116.3 + 0.06 * ((turn + 1) // 2 % 2), 39.9 + 0.002 * (turn // 2)) for turn in range(150)
    ]
    with scratch() as folder:
        (folder / "road.geojson").write_text(
            json.dumps({"type": "LineString", "coordinates": streets})
        )
        (folder / "survey.toml").write_text(SURVEY)
        clock = WatchedClock()
        options = LogOptions(folder / "run", duration_s=HOURS * 3600, clock=clock)
        log(load_survey(folder / "survey.toml"), options)
        with RunFolder(folder / "run").journal() as journal:
            readings = journal.count(READINGS)
    figures = Figures("A simulated drive at 900 MHz")
    figures.add("driven", clock.now_s() / 3600, "h", at_least=HOURS)
    figures.add("readings", readings)
    figures.add("highest memory, the simulated road included", max(clock.mib), "MiB", at_most=200)
    figures.add(
        "growth from the first hour to the last",
        max(clock.mib[-6:]) - max(clock.mib[:6]),
        "MiB",
        at_most=5,
    )
    figures.finish()


if __name__ == "__main__":
    main()
