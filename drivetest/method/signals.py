"""Telling signals from the noise floor of a spectrum. GB/T 25003 leaves the rule open."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from drivetest.method.arrays import Bools, Floats
from drivetest.method.field import NEAR_NOISE_DB

# The floor is the lower quartile of a window wide enough to reach past a full TV or mobile band.
FLOOR_PERCENT = 25
FLOOR_REACH_HZ = 75e6
FLOOR_LEAST_POINTS = 25  # on each side
FLOOR_KNOTS = 200
SCATTERS_ABOVE_FLOOR = 5
SPOT_GAP_HZ = 1.5e6  # points further apart are never one signal


class Peak(NamedTuple):
    """Indices into the spectrum. `last` is part of the peak."""

    first: int
    top: int
    last: int


def noise_floor_db(frequency_hz: Floats, level_db: Floats) -> Floats:
    """The level of the quiet frequencies around each frequency. A few frequencies have none."""
    if len(level_db) < FLOOR_LEAST_POINTS:
        return np.full(len(level_db), np.nan)
    knots = np.unique(np.linspace(0, len(level_db) - 1, FLOOR_KNOTS).astype(int))
    at_hz = frequency_hz[knots]
    starts = np.minimum(
        np.searchsorted(frequency_hz, at_hz - FLOOR_REACH_HZ),
        np.maximum(knots - FLOOR_LEAST_POINTS, 0),
    )
    stops = np.maximum(
        np.searchsorted(frequency_hz, at_hz + FLOOR_REACH_HZ), knots + FLOOR_LEAST_POINTS + 1
    )
    floors_db = [
        np.percentile(level_db[start:stop], FLOOR_PERCENT, method="lower")
        for start, stop in zip(starts, stops, strict=True)
    ]
    return np.interp(frequency_hz, at_hz, floors_db)


def signal_margin_db(above_floor_db: Floats) -> float:
    """How far a signal must rise above the floor: 6 dB, or more where the floor is ragged."""
    if len(above_floor_db) < 2 * FLOOR_LEAST_POINTS:
        return NEAR_NOISE_DB
    # Neighbours of normal scatter σ differ by 0.954 σ in the median.
    scatter_db = float(np.median(np.abs(np.diff(above_floor_db)))) / 0.954
    return max(NEAR_NOISE_DB, SCATTERS_ABOVE_FLOOR * scatter_db)


def find_peaks(frequency_hz: Floats, level_db: Floats, chosen: Bools, dip_db: float) -> list[Peak]:
    """Runs of chosen neighbours, cut where the level dips by `dip_db` between two tops."""
    joined = chosen[:-1] & chosen[1:] & (np.diff(frequency_hz) <= SPOT_GAP_HZ)
    firsts = np.flatnonzero(chosen & ~np.r_[False, joined])
    lasts = np.flatnonzero(chosen & ~np.r_[joined, False])
    return [
        peak
        for first, last in zip(firsts.tolist(), lasts.tolist(), strict=True)
        for peak in _cut_at_dips(level_db[first : last + 1].tolist(), first, dip_db)
    ]


def _cut_at_dips(levels_db: list[float], offset: int, dip_db: float) -> Iterator[Peak]:
    first = top = valley = 0
    for index, level_db in enumerate(levels_db):
        if min(levels_db[top], level_db) - levels_db[valley] >= dip_db:
            yield Peak(offset + first, offset + top, offset + valley)
            first, top, valley = valley + 1, index, index
        elif level_db > levels_db[top]:
            top = valley = index
        elif level_db < levels_db[valley]:
            valley = index
    yield Peak(offset + first, offset + top, offset + len(levels_db) - 1)
