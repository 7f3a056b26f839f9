"""A month at 10 readings a second through `analyze` and `report`, and fades against theory."""

import math

import numpy as np
import pandas as pd

from benchmarks.measure import Figures, drivetest, scratch
from tests.support.series import Tables, levels, make_run, rayleigh_db

HF = {"frequency": "9.5 MHz", "service": "hf"}
DAYS, RATE_HZ, FADES_HZ = 30, 10, 0.5
# Rice: the median is crossed downwards so often per cycle of the Doppler shift.
DOPPLER_HZ = FADES_HZ / (math.sqrt(2 * math.pi * math.log(2)) / 2)


def month(figures, folder):
    fields = rayleigh_db(86_400 * RATE_HZ, DOPPLER_HZ / RATE_HZ, seed=0)
    days = (
        levels(np.roll(fields, 1000 * day) + day / 10, f"2026-04-{day:02}T00:00Z", 1 / RATE_HZ)
        for day in range(1, DAYS + 1)
    )
    # Periods of 10 minutes are the most work: the hours are then cut apart from them.
    survey = {"antenna": {"factor": 12}, "fixed": {"lat": 40, "lon": 116}}
    run = make_run(folder / "month", days, unit="dBuV", **survey).path
    analysed = drivetest("analyze", run)
    readings = pd.read_parquet(run / "periods.parquet").samples.sum()
    figures.add("Readings analysed", readings, at_least=DAYS * len(fields))
    figures.add("analyze", analysed.seconds, "s", at_most=60)
    figures.add("analyze, peak memory", analysed.peak_mib, "MiB", at_most=1024)
    figures.add("report", drivetest("report", run, "--out", folder / "report.html").seconds, "s")


def rayleigh(figures, folder, times_f):
    rate_hz = times_f * FADES_HZ
    fields = rayleigh_db(int(86_400 * rate_hz), DOPPLER_HZ / rate_hz, seed=times_f)
    run = make_run(folder / str(times_f), [levels(fields, step_s=1 / rate_hz)], channel=HF)
    hours, name = Tables(run).periods, f"Rayleigh at {times_f}F"
    slow = 100 * (hours["flags"] == "slow").mean()
    if times_f < 6:
        figures.add(f"{name}: hours flagged as too slow", slow, "%", at_least=100)
        return
    figures.add(f"{name}: hours flagged as too slow", slow, "%", at_most=0)
    figures.add(f"{name}: fade depth", hours.fade_depth_db.mean(), "dB", at_least=7.9, at_most=8.5)
    error = 100 * abs(hours.fade_rate_hz / FADES_HZ - 1).max()
    figures.add(f"{name}: worst hour's fade rate off by", error, "%", at_most=10)


def main():
    figures = Figures("Fixed measurement, on simulated fading")
    with scratch() as folder:
        month(figures, folder)
        for times_f in (3, 6, 20):
            rayleigh(figures, folder, times_f)
    figures.finish()


if __name__ == "__main__":
    main()
