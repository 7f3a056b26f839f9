"""Percentiles of place and of time, linear between order statistics (SRMC 3.5, 3.6)."""

import numpy as np
from numpy.typing import ArrayLike


def exceeded_dbuvm(fields_dbuvm: ArrayLike, percent: float) -> float:
    """The field reached or exceeded by `percent` % of the values, so E10 is the high one."""
    return float(np.percentile(np.asarray(fields_dbuvm, dtype=float), 100 - percent))


def location_probability(fields_dbuvm: ArrayLike, threshold_dbuvm: float) -> float:
    """The share of local means at or above the threshold (SRMC 3.6)."""
    return float(np.mean(np.asarray(fields_dbuvm, dtype=float) >= threshold_dbuvm))
