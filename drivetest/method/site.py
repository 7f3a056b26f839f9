"""The electromagnetic environment of a VHF/UHF monitoring station (GB/T 25003)."""

import math
from typing import Literal

import numpy as np

from drivetest.method.arrays import Floats, lg
from drivetest.method.curve import Curve

# GB/T 25003 5.1.3
BAND_HZ = (30_000_000, 3_000_000_000)
BANDWIDTH_HZ = 10_000.0
# GB/T 25003 5.2 d and e, 5.3 c
POLARISATIONS = ("vertical", "horizontal")
LEAST_SWEEPS = 5
ROUND_INTERVAL_S = 4 * 3600.0
ROUNDS_A_DAY = 6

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

Referral = Literal["noise", "narrowband"]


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
