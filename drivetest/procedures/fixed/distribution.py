"""The distribution of a whole series, in memory that does not grow with its length."""

import numpy as np
from numpy.typing import ArrayLike

from drivetest.method.arrays import Floats

STEP_DB = 0.01
LIMIT_DB = 500.0  # no level is this far out; one that is counts as if it lay here


class Distribution:
    """Counts levels in classes of 0.01 dB, each of which stands for the mean of its members."""

    def __init__(self) -> None:
        self._classes = np.empty(0, np.int64)
        self._counts: np.ndarray = np.empty(0)
        self._sums_db: np.ndarray = np.empty(0)

    def add(self, fields_dbuvm: Floats) -> None:
        classes = np.rint(np.clip(fields_dbuvm, -LIMIT_DB, LIMIT_DB) / STEP_DB).astype(np.int64)
        classes = np.concatenate([self._classes, classes])
        lowest = classes.min()
        counts, sums_db = (
            np.bincount(classes - lowest, np.concatenate(weights))
            for weights in (
                [self._counts, np.ones(len(fields_dbuvm))],
                [self._sums_db, fields_dbuvm],
            )
        )
        held = np.flatnonzero(counts)
        self._classes, self._counts, self._sums_db = held + lowest, counts[held], sums_db[held]

    def exceeded_dbuvm(self, percents: ArrayLike) -> Floats:
        """As method.exceeded_dbuvm over all the levels, within 0.01 dB."""
        up_to = np.cumsum(self._counts)
        rank = (up_to[-1] - 1) * (1 - np.asarray(percents, dtype=float) / 100)
        levels_db = self._sums_db / self._counts
        below, above = (
            levels_db[np.searchsorted(up_to, whole, side="right")]
            for whole in (np.floor(rank), np.ceil(rank))
        )
        result: Floats = below + (above - below) * (rank % 1)
        return result
