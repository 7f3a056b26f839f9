"""A group of positions around a point (SRMC 6.1.2 h, GB/T 14109 8.2 and 9.3)."""

import numpy as np
from numpy.typing import ArrayLike

from drivetest.method.fading import STABLE_RANGE_DB, range_db

LEAST_POSITIONS = 10
SRMC_SPACING_M = (1, 5)
GBT_14109_SPACING_M = (5, 10)


def needs_group(fields_dbuvm: ArrayLike) -> bool:
    """Whether moving the antenna changes the level by more than ±3 dB (SRMC 6.1.2 h)."""
    return range_db(fields_dbuvm) > STABLE_RANGE_DB


def measured_height_correction_db(at_10_m_dbuvm: ArrayLike, lower_dbuvm: ArrayLike) -> float:
    """The mean gain from a lower mast to 10 m, over paired readings (GB/T 14109 8.2)."""
    return float(np.mean(np.subtract(at_10_m_dbuvm, lower_dbuvm)))
