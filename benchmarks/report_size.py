"""The report of a simulated 8-hour drive: its size, and how soon it is usable in a browser."""

import time

from benchmarks.drive_data import SPEED_MS, place, write_logged
from benchmarks.measure import Figures, drivetest, scratch
from tests.support.browser import chromium, open_report
from tests.support.drives import SPACING_900_M

HOURS = 8


def main():
    figures = Figures(f"The report of {HOURS} simulated hours at 900 MHz and 50 km/h")
    with scratch() as folder:
        run, out = folder / "run", folder / "report.html"
        write_logged(run, round(HOURS * 3600 * SPEED_MS / SPACING_900_M))
        drivetest("analyze", run, "--threshold", 54)
        drivetest("map", run, "--cell", "12m")  # near the most cells that a report shows singly
        written = drivetest("report", run, "--out", out)
        figures.add("Writing the report", written.seconds, "s")
        figures.add("Its peak memory", written.peak_mib, "MiB")
        figures.add(
            "Writing the sheet", drivetest("report", run, "--out", folder / "r.xlsx").seconds, "s"
        )
        figures.add("Size", out.stat().st_size / 1e6, "MB", at_most=15)
        with chromium() as browser:
            start_s = time.perf_counter()
            with open_report(out, browser) as tab:
                tip = tab.hover_map(*map(float, place(200_000.0)))
                usable_s = time.perf_counter() - start_s
                assert "Local mean" in tip, tip
                layers = tab.page.evaluate("window['map-0'].map.layers.map(l => [l.name, l.count])")
        for name, count in layers:
            figures.add(f"Drawn: {name}", count)
        figures.add("From opening to all drawn and hover answering", usable_s, "s", at_most=5)
    figures.finish()


if __name__ == "__main__":
    main()
