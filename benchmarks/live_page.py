"""How soon the live page turns red, after a simulated minute and after 8 simulated hours.

The real logger resumes a run of that length, with NMEA over loopback and a real browser. The time
runs from the sending of the first fix above the limit to the frame that shows the alarm.
"""

import os
import signal
import statistics
import time
import tomllib

import numpy as np

from benchmarks.drive_data import SPEED_MS, level_dbm, place
from benchmarks.measure import Figures, scratch
from drivetest.store.events import Event
from drivetest.store.streams import BINS, FIXES, MOTION
from tests.support.browser import chromium, open_tab
from tests.support.drives import BIN_900_M, START_UTC_S, packed, start_run
from tests.support.live import steered_drive, steered_survey

ALARMS = 10
RECORD_CHANGES = """() => {
  window.changes = [];
  new MutationObserver(() => {
    const change = { state: document.body.dataset.state, limit: live.status?.limit_kmh };
    requestAnimationFrame(() => changes.push({ ...change, unix_s: Date.now() / 1000 }));
  }).observe(document.body, { attributeFilter: ["data-state"] });
}"""


def write_past(run, seconds):
    """Gives the number of bins, and where the road ends."""
    survey, phase_m = tomllib.loads(steered_survey(1)), {900_000_000: 0.0}
    writer = start_run(run, "log", survey, "dBuV", simulated=True, phase_m=phase_m)
    writer.event(Event("start", START_UTC_S, {"stretch": 0}, 0.0))
    bins = int(seconds * SPEED_MS / BIN_900_M)
    for t_s in np.arange(0, seconds, 0.1).reshape(-1, 200):  # in blocks as large as the logger's
        lon, lat = place(t_s * SPEED_MS)
        writer.append(FIXES, packed(FIXES, 200, t_s=t_s, utc_s=START_UTC_S + t_s, lon=lon, lat=lat))
        writer.append(MOTION, packed(MOTION, 200, t_s=t_s, distance_m=t_s * SPEED_MS))
    ends_m = BIN_900_M * np.arange(1, bins + 1)
    fields = level_dbm(ends_m, np.random.default_rng(1)) + 131
    closed = {"t_s": ends_m / SPEED_MS, "frequency_hz": 9e8, "field_dbuvm": fields, "samples": 50}
    writer.append(BINS, packed(BINS, bins, **closed))
    writer.close()
    return bins, (float(lon[-1]), float(lat[-1]))


def await_change(page, state):
    page.wait_for_function("state => changes.at(-1)?.state === state", arg=state, polling=100)
    return page.evaluate("changes.at(-1)")


def alarm_delay_s(page, gnss):
    gnss.wanted_kmh = 33
    page.wait_for_function("() => live.state === 'good' && live.status.speed_kmh > 30", polling=100)
    first = len(gnss.sent)
    gnss.wanted_kmh = 54
    red = await_change(page, "over")
    return red["unix_s"] - next(at_s for at_s, kmh in gnss.sent[first:] if kmh > red["limit"])


def measure(browser, figures, name, seconds):
    with scratch() as folder:
        bins, end = write_past(folder / "run", seconds)
        with (
            steered_drive(folder, "--resume", origin=end) as (process, gnss, url),
            open_tab(browser, url) as tab,
        ):
            page, whole = tab.page, f"() => live.road.channels[0].means.count >= {bins - 1}"
            page.wait_for_function(whole, polling=100)
            start_s = time.perf_counter()
            page.reload()
            page.wait_for_function(whole, polling=50)
            figures.add(f"{name}: reloading {bins:,} bins", time.perf_counter() - start_s, "s")
            page.evaluate(RECORD_CHANGES)
            delays_s = [alarm_delay_s(page, gnss) for _alarm in range(ALARMS)]
            figures.add(f"{name}: fix to red, median", statistics.median(delays_s), "s")
            figures.add(f"{name}: fix to red, worst", max(delays_s), "s", at_most=0.5)
            page.evaluate(
                "live.road.map.fit()"
            )  # the dearest view: every bin, drawn again and again
            worst_s = max(alarm_delay_s(page, gnss) for _alarm in range(ALARMS // 2))
            figures.add(f"{name}: the same with all the road in view", worst_s, "s", at_most=0.5)
            killed_s = time.time()
            os.killpg(process.pid, signal.SIGKILL)
            lost_s = await_change(page, "lost")["unix_s"] - killed_s
            figures.add(f"{name}: logger killed to warning", lost_s, "s", at_most=2)
    return statistics.median(delays_s)


def main():
    figures = Figures(f"The live page, over {ALARMS} alarms")
    with chromium() as browser:
        early_s = measure(browser, figures, "1 min", 60)
        late_s = measure(browser, figures, "8 h", 8 * 3600)
    # The logger reports and commits every 0.1 s, so two runs differ by that much from phase alone.
    figures.add("Median after 8 h, less that after 1 min", late_s - early_s, "s", at_most=0.1)
    figures.finish()


if __name__ == "__main__":
    main()
