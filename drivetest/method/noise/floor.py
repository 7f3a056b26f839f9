"""How far a level must clear the receiver's own noise, which scatters too (GB/T 15658 5.4).

Every level here is in dB over the own noise's mean power.
"""

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from drivetest.method.arrays import Floats
from drivetest.method.noise.formulas import PERCENTS, deviation_db

LEAST_MARGIN_DB = 0.2  # for a receiver's drift, and the 0.1 dB steps of its readings
STANDARD_ERRORS = 4
_FALSE_MAXIMA = 1e-4  # the chance that the own noise alone gives a maximum that counts
_NORMAL = NormalDist()


def noise_scatter_db(bandwidth_hz: float, measuring_s: float) -> float:
    """The deviation of RMS readings of Gaussian noise: 1 / √(b T) of their power."""
    return 10 / math.log(10) / math.sqrt(max(bandwidth_hz * measuring_s, 1.0))


def scatter_below_db(levels_db: Floats) -> float:
    """Only its own scatter takes a reading below the own noise, so those readings show it."""
    below_db = levels_db[np.isfinite(levels_db) & (levels_db < 0)]
    return float(np.sqrt(np.mean(below_db**2))) if len(below_db) else 0.0


class OwnScatter(NamedTuple):
    expected_db: float  # the deviation to be expected of it in the measurement
    load_db: Floats | None = None  # its readings with a load, where it was measured

    @property
    def deviation_db(self) -> float:
        measured_db = 0.0 if self.load_db is None else deviation_db(self.load_db)
        return float(np.fmax(self.expected_db, measured_db))

    def percentile_limit_db(self, percent: float, levels_db: Floats) -> float:
        """The own noise's percentile, plus the uncertainty of comparing that of `levels_db`."""
        share, own_db = percent / 100, self.deviation_db
        deviations = _NORMAL.inv_cdf(share)
        level_db = deviations * self.expected_db
        variance = float(np.fmin(own_db, deviation_db(levels_db))) ** 2 / len(levels_db)
        if self.load_db is not None:
            level_db = max(level_db, float(np.percentile(self.load_db, percent)))
            variance += own_db**2 / len(self.load_db)
        error_db = math.sqrt(share * (1 - share) * variance) / _NORMAL.pdf(deviations)
        return level_db + max(STANDARD_ERRORS * error_db, LEAST_MARGIN_DB)

    def maximum_limit_db(self, count: int) -> float:
        deviations = _NORMAL.inv_cdf(1 - _FALSE_MAXIMA / count)
        return max(deviations * self.deviation_db, LEAST_MARGIN_DB)


def clear_of_floor(levels_db: Floats, scatters: Sequence[OwnScatter]) -> list[bool]:
    """Whether each of PERCENTS counts, then the maximum. What is above one that counts, counts."""
    if not scatters:
        return [True] * (len(PERCENTS) + 1)
    lowest = np.percentile(levels_db, PERCENTS, method="lower")
    clear = [
        level_db > max(own.percentile_limit_db(percent, levels_db) for own in scatters)
        for percent, level_db in zip(PERCENTS, lowest, strict=True)
    ]
    clear.append(levels_db.max() > max(own.maximum_limit_db(len(levels_db)) for own in scatters))
    return [bool(found) for found in np.logical_or.accumulate(clear)]
