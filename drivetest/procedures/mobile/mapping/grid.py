"""Which cells are mapped: those within reach of a road that was driven."""

import math

import numpy as np
from scipy.spatial import KDTree

from drivetest.method.arrays import Floats, Ints

_REACH_BINS = 5
_LEAST_REACH_M, _MOST_REACH_M = 300.0, 1000.0
_AROUND = np.array([(east, north) for east in (-1, 0, 1) for north in (-1, 0, 1)])
_QUARTERS = np.array([(0, 0), (1, 0), (0, 1), (1, 1)])


class Roads:
    """Where one channel was measured, and how far from there a prediction is given."""

    def __init__(self, places_m: Floats, bin_m: float) -> None:
        self._tree = KDTree(places_m)
        self.reach_m = min(max(_REACH_BINS * bin_m, _LEAST_REACH_M), _MOST_REACH_M)

    def distance_m(self, places_m: Floats, within_m: float) -> Floats:
        """To the nearest road, and infinite beyond `within_m`."""
        return np.asarray(self._tree.query(places_m, distance_upper_bound=within_m)[0])

    def cell_reach_m(self, cell_m: float) -> float:
        """The reach for cells' centres. A cell that a road crosses is mapped, however large."""
        return max(self.reach_m, cell_m * 0.71)

    def cells(self, cell_m: float, most: int) -> Ints | None:
        """The column and row of each cell in reach, neighbours together. None if over `most`.

        Large squares are quartered down to cells, so the work follows the roads and not the
        box around them, and too many cells are known early.
        """
        reach_m = self.cell_reach_m(cell_m)
        if math.pi * reach_m**2 > 2 * most * cell_m**2 + 8 * reach_m * cell_m:
            return None
        halvings = max(math.ceil(math.log2(reach_m / cell_m)), 0)
        held = np.unique(np.floor(self._tree.data / (cell_m * 2**halvings)), axis=0)
        squares = np.unique((held[:, None] + _AROUND).reshape(-1, 2), axis=0).astype(np.int64)
        while True:
            side_m = cell_m * 2**halvings
            corner_m = (side_m - cell_m) / math.sqrt(2)  # to the centre of its furthest cell
            distance_m = self.distance_m((squares + 0.5) * side_m, reach_m + corner_m)
            if np.count_nonzero(distance_m <= reach_m - corner_m) * 4**halvings > most:
                return None
            squares = squares[np.isfinite(distance_m)]
            if not halvings:
                return squares
            squares, halvings = (2 * squares[:, None] + _QUARTERS).reshape(-1, 2), halvings - 1


def opacity(distance_m: Floats, reach_m: float) -> Floats:
    """1 up to half the reach, and from there down to nothing."""
    return np.clip(2 - 2 * distance_m / reach_m, 0, 1)
