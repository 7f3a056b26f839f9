"""The data that predict each tile: near sites one by one, further ones in ever larger groups.

Taking the nearest sites alone would see one road only, and leave seams half way to the next.
Tiles are squares, halved until the data around them fit one small system. They depend on the
data alone, so a place gets the same prediction whatever else is asked for.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from drivetest.method.arrays import Floats, Ints

MOST_GROUPS = 256
_NEAREST = 160  # of them are never joined
_MOST_NEAR = 128  # of them lie in a tile and its margin
_GROUP_SIDE_PER_DISTANCE = 0.6
_ROOT_M = float(2**23)  # larger than any plane


@dataclass(frozen=True)
class Groups:
    """Means of one site or more."""

    places_m: Floats  # the centroids
    spread_m2: Floats  # the sites' mean squared distance from their centroid
    sites: Floats
    field_dbuvm: Floats
    noise: Floats  # the variance of the mean that its sites have to themselves

    def __len__(self) -> int:
        return len(self.sites)

    def outside_m(self, centre_m: Floats, side_m: float) -> Floats:
        """How far each lies outside a tile."""
        east_m, north_m = np.abs(self.places_m - centre_m).T
        return np.asarray(np.maximum(east_m, north_m) - side_m / 2)

    def seen_from(self, centre_m: Floats, side_m: float, coarser: float = 1.0) -> Self:
        """The nearest to a tile as they are, the rest joined in ever larger squares."""
        outside_m = self.outside_m(centre_m, side_m)
        outside_m[np.argpartition(outside_m, _NEAREST)[:_NEAREST]] = 0
        square_m = np.maximum(outside_m * _GROUP_SIDE_PER_DISTANCE * coarser, 1)
        level = np.log2(square_m).astype(np.int64)
        column, row = np.floor(self.places_m / 2.0 ** level[:, None]).astype(np.int64).T
        joined = np.unique((level << 56) + (column << 28) + row, return_inverse=True)[1]
        sites = np.bincount(joined, self.sites).astype(float)
        share = self.sites / sites[joined]

        def mean(values: Floats) -> Floats:
            return np.asarray(np.bincount(joined, share * values), dtype=float)

        places_m = np.column_stack([mean(along) for along in self.places_m.T])
        moved_m2 = (self.places_m - places_m[joined]) ** 2 @ np.ones(2)
        spread_m2 = mean(self.spread_m2 + moved_m2)
        return type(self)(
            places_m, spread_m2, sites, mean(self.field_dbuvm), mean(share * self.noise)
        )


def neighbourhoods(groups: Groups, places_m: Floats) -> Iterator[tuple[Ints, Groups]]:
    """For each tile that holds some of the places: their rows, and the data for them."""
    waiting = [(np.arange(len(places_m)), groups, np.zeros(2), _ROOT_M)]
    while waiting:
        rows, groups, centre_m, side_m = waiting.pop()
        outside_m = groups.outside_m(centre_m, side_m)
        if len(groups) <= MOST_GROUPS or np.count_nonzero(outside_m < side_m / 4) <= _MOST_NEAR:
            for coarser in (2, 6):
                if len(groups) > MOST_GROUPS:
                    groups = groups.seen_from(centre_m, side_m, coarser)
            yield rows, groups
            continue
        quarter = (places_m[rows] >= centre_m) @ (1, 2)
        for number in np.flatnonzero(np.bincount(quarter)):
            middle_m = centre_m + side_m / 2 * (np.array([number % 2, number // 2]) - 0.5)
            seen = groups.seen_from(middle_m, side_m / 2)
            waiting.append((rows[quarter == number], seen, middle_m, side_m / 2))
