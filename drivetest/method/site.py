"""The electromagnetic environment of a VHF/UHF monitoring station (GB/T 25003)."""

import math
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from drivetest.method.arrays import Bools, Floats, lg
from drivetest.method.curve import Curve
from drivetest.method.field import NEAR_NOISE_DB

# GB/T 25003 5.1.3
BAND_HZ = (30_000_000, 3_000_000_000)
BANDWIDTH_HZ = 10_000.0
# GB/T 25003 5.2 d and e, 5.3 c
POLARISATIONS = ("vertical", "horizontal")
LEAST_SWEEPS = 5
ROUND_INTERVAL_S = 4 * 3600.0
ROUNDS_A_DAY = 6
LATE_S = 15 * 60.0  # how far a round may be off its 4 hours; our own choice

# GB/T 25003 table 1: for P < 1 kW, 1 kW ≤ P ≤ 10 kW and P > 10 kW.
_VHF_TOP_HZ = 300_000_000
_VHF_DISTANCES_M = (1_000.0, 5_000.0, 10_000.0)
_UHF_DISTANCES_M = (500.0, 1_000.0, 2_000.0)
TRANSMITTER_DISTANCES_M = tuple(sorted({*_VHF_DISTANCES_M, *_UHF_DISTANCES_M}))

# GB/T 25003 4.3 a and b
ObstacleKind = Literal["obstacle", "water", "power_line", "large_building"]
OBSTACLE_DISTANCES_M: dict[ObstacleKind, float] = {
    "obstacle": 50.0,
    "water": 400.0,
    "power_line": 400.0,
    "large_building": 400.0,
}
OBSTACLE_RINGS_M = tuple(sorted(set(OBSTACLE_DISTANCES_M.values())))

Referral = Literal["noise", "narrowband"]

# The floor is the lower quartile of a window wide enough to reach past a full TV or mobile band.
FLOOR_PERCENT = 25
FLOOR_REACH_HZ = 75e6
FLOOR_LEAST_POINTS = 25  # on each side
FLOOR_KNOTS = 200
SCATTERS_ABOVE_FLOOR = 5
SPOT_GAP_HZ = 1.5e6  # points further apart are never one signal


def protection_distance_m(frequency_hz: float, power_w: float) -> float | None:
    """The least distance to a transmitter (GB/T 25003 4.2, table 1).

    300 MHz stands in both rows and takes the stricter. Outside 30 to 3000 MHz there is none.
    """
    if not BAND_HZ[0] <= frequency_hz <= BAND_HZ[1]:
        return None
    row = _VHF_DISTANCES_M if frequency_hz <= _VHF_TOP_HZ else _UHF_DISTANCES_M
    return row[int(power_w >= 1_000) + int(power_w > 10_000)]


def directions_deg(beamwidth_deg: float) -> list[float]:
    """A full turn from north, in steps of half the half-power beamwidth (GB/T 25003 5.2 d)."""
    step_deg = beamwidth_deg / 2
    return [round(i * step_deg, 3) for i in range(math.ceil(round(360 / step_deg, 6)))]


def comes_round(span_s: ArrayLike, longest_pause_s: ArrayLike, late_s: float = LATE_S) -> Bools:
    """Whether a measurement was repeated, and every 4 hours (GB/T 25003 5.3 c)."""
    repeated = np.greater_equal(span_s, ROUND_INTERVAL_S - late_s)
    return np.asarray(repeated & np.less_equal(longest_pause_s, ROUND_INTERVAL_S + late_s))


def bandwidth_referral_db(bandwidth_hz: float, how: Referral) -> float:
    """What is added to a level to refer it to 10 kHz (GB/T 25003 5.1.3)."""
    return 10 * lg(BANDWIDTH_HZ / bandwidth_hz) if how == "noise" else 0.0


def is_standard_bandwidth(bandwidth_hz: float) -> bool:
    """Whether a bandwidth is 10 kHz, but for an instrument's rounding."""
    return math.isclose(bandwidth_hz, BANDWIDTH_HZ, rel_tol=0.01)


def limit_dbuvm(table: Curve, frequency_hz: Floats) -> Floats:
    """The user's table of GB/T 25003 figure 1: NaN outside it."""
    if not table.frequency_hz:
        return table.at(frequency_hz)
    low_hz, high_hz = round(table.frequency_hz[0]), round(table.frequency_hz[-1])
    covered = (frequency_hz >= low_hz) & (frequency_hz <= high_hz)
    limits_dbuvm = np.full(len(frequency_hz), np.nan)
    limits_dbuvm[covered] = table.at(frequency_hz[covered])
    return limits_dbuvm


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
