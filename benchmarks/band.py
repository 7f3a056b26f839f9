"""Whole bands in real time, against an analyser that takes 20 ms a sweep and 10 ms a reading."""

import math
import os
from contextlib import suppress

import pandas as pd

from benchmarks.measure import Figures, drivetest, scratch
from drivetest.simulator.instruments import Server
from drivetest.simulator.instruments.analysers import Fsv
from tests.support import band
from tests.support.instruments import replayed_gnss

SWEEP_S, READING_S = 0.020, 0.010
RIPPLE_DB = 0.05  # a level that never changes would be flagged as stuck


class TimedAnalyser(Fsv):
    def change(self, name, value):
        super().change(name, value)
        self.state["time"] = SWEEP_S if self.state["span"] else READING_S

    def serve(self, link):
        # A real instrument does not wait for the laptop's processor.
        with suppress(AttributeError, OSError):
            os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(50))
        super().serve(link)


def rippling(level_dbm):
    return lambda t_s: level_dbm + RIPPLE_DB * math.sin(7 * t_s)


def drive(figures, name, scene, levels_dbm, channel_keys, speed_kmh, seconds):
    with scratch() as folder, Server(TimedAnalyser(scene)) as server:
        gnss = replayed_gnss(folder, speed_kmh / 3.6)
        frequencies_mhz = [hz / 1e6 for hz in levels_dbm]
        path = band.band_survey(folder, server.receiver_keys, frequencies_mhz, channel_keys, gnss)
        drivetest("log", path, "--out", folder / "run", "--duration", f"{seconds}s")
        bins, samples = (
            pd.read_parquet(folder / "run" / f"{table}.parquet")
            for table in ("local_means", "samples")
        )
    # The vehicle is under way before the logger starts, and is stopped inside a bin.
    read = bins[bins.samples > 0].groupby("frequency_hz").bin
    first, last = (bins.frequency_hz.map(end) for end in (read.min(), read.max()))
    whole = bins[(bins.bin > first) & (bins.bin < last)]
    error_db = samples.field_dbuvm - 107 - samples.frequency_hz.map(levels_dbm)
    figures.add(f"{name}: channels", whole.frequency_hz.nunique(), at_least=len(levels_dbm))
    figures.add(f"{name}: valid, of {len(whole)} bins", 100 * whole.valid.mean(), "%", at_least=95)
    figures.add(f"{name}: worst level", error_db.abs().max(), "dB", at_most=0.5)
    figures.add(
        f"{name}: speed limit", whole.groupby("frequency_hz").limit_kmh.median().min(), "km/h"
    )


def main():
    figures = Figures('mode = "sweep", with a simulated analyser on loopback')
    drive(figures, "24 FM at 100 km/h", band.fm_band(rippling), band.FM_DBM, "", 100, 26)
    drive(figures, "8 TV at 60 km/h", band.tv_band(rippling), band.TV_DBM, band.TV_KEYS, 60, 15)
    figures.finish()


if __name__ == "__main__":
    main()
