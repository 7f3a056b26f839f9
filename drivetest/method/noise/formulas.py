"""Urban radio noise: the formulas of GB/T 15658.

A level below the floor, at or under the receiver's own noise, is −inf: it ranks lowest.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from drivetest.method.arrays import Floats, Numeric, lg

PERCENTS = (50, 80, 95)  # 6.1.3.1
# b_m over a bandwidth of each kind (B3, B4).
BANDWIDTH_FACTORS = {"noise": 1.0, "3db": 1.037, "6db": 0.8312, "rbw": 1.2}

# ITU-R P.372: median man-made noise is c − d lg f, with f in MHz.
P372_LINES = {
    "city": (76.8, 27.7),
    "residential": (72.5, 27.7),
    "rural": (67.2, 27.7),
    "quiet rural": (53.6, 28.6),
}
P372_BAND_HZ = (0.3e6, 250e6)

_SAME_DB = 1e-9  # the rounding that a change of unit leaves


class Mismatch(NamedTuple):
    upper_db: float
    lower_db: float
    printed_lower_db: float  # by (C6) as the standard prints it


class NoiseLine(NamedTuple):
    """Fa = intercept + slope · lg f, with f in MHz."""

    intercept_db: float
    slope_db: float

    def at(self, frequency_hz: Numeric) -> Numeric:
        return self.intercept_db + self.slope_db * lg(frequency_hz / 1e6)


def noise_figure_db(field_dbuvm: Numeric, frequency_hz: Numeric, bandwidth_hz: float) -> Numeric:
    """Fa from the RMS field V_rms + K_a in the noise bandwidth b_m (GB/T 15658 4.2, formula 4)."""
    return field_dbuvm - 10 * lg(bandwidth_hz) - 20 * lg(frequency_hz / 1e6) + 95.5


def without_self_noise_db(level_db: ArrayLike, self_noise_db: float | Floats) -> Floats:
    """Levels less the receiver's own noise, in power (GB/T 15658 5.4, formulas 6 and 7)."""
    margin_db = np.asarray(level_db, dtype=float) - self_noise_db
    above = margin_db > _SAME_DB
    share = 1 - 10 ** (-np.where(above, margin_db, np.inf) / 10)
    return np.where(above, np.asarray(level_db) + 10 * np.log10(share), -np.inf)


def not_exceeded_db(levels_db: ArrayLike, percent: float) -> float:
    """The level not exceeded `percent` % of the time, so 95 % is the high one (GB/T 15658 3.2).

    It is −inf where it falls among readings below the floor.
    """
    levels = np.asarray(levels_db, dtype=float)
    below = np.isneginf(levels)
    if math.floor((len(levels) - 1) * percent / 100) < below.sum():
        return -math.inf
    return float(np.percentile(np.maximum(levels, levels[~below].min()), percent))


def deviation_db(levels_db: Floats) -> float:
    """The sample standard deviation of the levels above the floor (GB/T 15658 6.1.3.1)."""
    above = levels_db[np.isfinite(levels_db)]
    return float(above.std(ddof=1)) if len(above) > 1 else math.nan


def fit_line(frequency_hz: Floats, fa_db: Floats) -> NoiseLine:
    """The least-squares line of Fa on lg f (GB/T 15658 6.1.3.2)."""
    slope_db, intercept_db = np.polyfit(lg(frequency_hz / 1e6), fa_db, 1)
    return NoiseLine(float(intercept_db), float(slope_db))


def p372_line(environment: str) -> NoiseLine:
    """Median man-made noise in an environment of ITU-R P.372."""
    c_db, d_db = P372_LINES[environment]
    return NoiseLine(c_db, -d_db)


def response_bandwidth_hz(frequency_hz: Floats, power: Floats) -> float:
    """b_m: the area under a power response, over its peak (GB/T 15658 formulas 3, B1 and B2)."""
    return float(np.trapezoid(power, frequency_hz) / power.max())


def lowest_pulse_rate_hz(bandwidth_hz: float, overload_factor_db: float) -> float:
    """The lowest rate of pulses that is measured without overload (GB/T 15658 formula 5)."""
    return bandwidth_hz / (math.pow(10, overload_factor_db / 20) / 1.27) ** 2


def mismatch_limits_db(receiver_vswr: float, antenna_vswr: float) -> Mismatch:
    """The limits of the mismatch error (GB/T 15658 formulas C5 to C8).

    The least value of (C1) divides by 1 + ΓrΓa, where (C6) is printed with 1 − ΓrΓa.
    """
    receiver, antenna = ((vswr - 1) / (vswr + 1) for vswr in (receiver_vswr, antenna_vswr))
    both = receiver * antenna
    return Mismatch(
        upper_db=20 * lg((1 + receiver) / (1 - both)),
        lower_db=20 * lg((1 - receiver) / (1 + both)),
        printed_lower_db=20 * lg((1 - receiver) / (1 - both)),
    )
