"""Bins as they are kept between the two steps of an analysis, and the means of their readings."""

import math
from pathlib import Path
from typing import Any, get_args

import numpy as np

from drivetest.analysis.streaming import Columns, Spool, joined, records_of, runs, select
from drivetest.method.arrays import Floats, Records
from drivetest.method.flags import Flag
from drivetest.method.mobile import (
    MARKS_PER_BIN,
    Average,
    bin_length_m,
    from_averaged,
    to_averaged,
)

AVERAGES: tuple[Average, ...] = get_args(Average)
PIECE_M = 15.0  # a bin's line has two segments for each piece of this length
MOST_PIECES = 128

# The three means are levels. A calibration only adds a constant, so they serve any survey.
_MEANS = [
    ("bin", "<i8"), ("time", "<i8"), ("stretch", "<i4"), ("samples", "<i2"), ("flags", "<u2"),
    *((average, "<f8") for average in AVERAGES),
]  # fmt: skip
MEANS = np.dtype([*_MEANS, ("mean_mark", "<f8"), ("constant", "?")])


def bin_dtype(frequency_hz: int) -> np.dtype[Any]:
    """`line` holds longitudes and latitudes, evenly spaced from from_m to to_m."""
    vertices = 2 * min(math.ceil(bin_length_m(frequency_hz) / PIECE_M), MOST_PIECES) + 1
    numbers = ("from_m", "to_m", "lon", "lat", "speed_kmh", "limit_kmh")
    return np.dtype([*_MEANS, *((name, "<f8") for name in numbers), ("line", "<f8", (vertices, 2))])


def bin_spool(folder: Path, frequency_hz: int) -> Spool:
    return Spool(folder / f"{frequency_hz}.bins", bin_dtype(frequency_hz))


def new_bins(frequency_hz: int, means: Records) -> Records:
    """Bins with these means, and as yet no place."""
    bins = np.zeros(len(means), bin_dtype(frequency_hz))
    for name in ("from_m", "to_m", "lon", "lat", "speed_kmh", "limit_kmh", "line"):
        bins[name] = np.nan
    for name, _kind in _MEANS:
        bins[name] = means[name]
    bins["flags"][bins["samples"] < MARKS_PER_BIN] |= int(Flag.SPARSE)
    return bins


def along_lines(bins: Records, start: Floats, end: Floats) -> Floats:
    """For each bin and vertex, a value that runs evenly from `start` to `end`."""
    shares = np.linspace(0, 1, bins["line"].shape[1])
    return start[:, None] * (1 - shares) + end[:, None] * shares


class Averager:
    """Takes one frequency's readings in the order of their marks, and spools each bin's means."""

    def __init__(self, folder: Path, frequency_hz: int) -> None:
        self.means = Spool(folder / f"{frequency_hz}.means", MEANS, rising=("bin",))
        self._open: list[Columns] = []

    def add(self, readings: Columns) -> None:
        """The columns are mark, level, flags, time and stretch."""
        if not (usable := np.isfinite(readings["level"])).all():
            readings = select(readings, usable)
        if len(readings["mark"]):
            readings = joined([*self._open, readings])
            last_bin = readings["mark"][-1] // MARKS_PER_BIN
            cut = np.searchsorted(readings["mark"], last_bin * MARKS_PER_BIN)
            self._open = [select(readings, np.arange(cut, len(readings["mark"])))]
            if cut:
                self.means.append(_means(select(readings, slice(cut))))

    def finish(self) -> Spool:
        if self._open:
            self.means.append(_means(self._open.pop()))
        return self.means


def _means(readings: Columns) -> Records:
    """A mark's value is the mean of its readings, and a bin's the mean of the marks it has."""
    level = readings["level"]
    mark_rows, repeats = runs(readings["mark"])
    marks = readings["mark"][mark_rows]
    firsts, samples = runs(marks // MARKS_PER_BIN)
    rows = mark_rows[firsts]
    means = records_of(
        MEANS,
        len(firsts),
        bin=marks[firsts] // MARKS_PER_BIN,
        time=readings["time"][mark_rows[firsts + samples // 2]],
        stretch=readings["stretch"][rows],
        samples=samples,
        flags=np.bitwise_or.reduceat(readings["flags"], rows),
        mean_mark=np.add.reduceat(marks, firsts) / samples,
        constant=np.maximum.reduceat(level, rows) == np.minimum.reduceat(level, rows),
    )
    share = np.repeat(1 / repeats, repeats) if len(marks) < len(level) else 1.0
    for average in AVERAGES:
        total = np.add.reduceat(to_averaged(level, average) * share, rows)
        means[average] = from_averaged(total / samples, average)
    return means
