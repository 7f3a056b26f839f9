"""Local means as the kriging takes them: one for each place, however often it was passed."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from drivetest.method.arrays import Bools, Floats, Ints

_LANES_M = 15.0  # how far from a road's middle a pass may seem to lie, GNSS error included
_ROAD_SHAPE = 0.15  # the places' variance across a road, at most, over that along it
_NEIGHBOURS = 24


@dataclass(frozen=True)
class Sites:
    places_m: Floats  # a row for each site: east and north
    field_dbuvm: Floats
    samples: Floats  # the readings behind each

    def __len__(self) -> int:
        return len(self.samples)

    def take(self, rows: Ints | Bools) -> Self:
        return type(self)(self.places_m[rows], self.field_dbuvm[rows], self.samples[rows])

    def merged(self, side_m: float) -> Self:
        """One site for each square, so that passes of one road sharpen it and do not outvote."""
        square = square_numbers(self.places_m, side_m)
        samples = np.bincount(square, self.samples).astype(float)
        east, north, field = (
            np.bincount(square, self.samples * values) / samples
            for values in (*self.places_m.T, self.field_dbuvm)
        )
        return type(self)(np.column_stack([east, north]), field, samples)


def square_numbers(places_m: Floats, side_m: float) -> Ints:
    """The grid square of each place. The squares that hold one are numbered from 0."""
    column, row = np.floor(places_m / side_m).astype(np.int64).T
    return np.unique((column << 32) + row, return_inverse=True)[1]


def distinct_sites(bins: Sites, bin_m: float) -> Sites:
    """Passes of one road, moved onto one line and joined where they are half a bin apart or less.

    Two passes differ by a few dB and lie a few metres apart. Left so, they would be taken for a
    steep slope across the road, and carried far into the blocks on both sides.
    """
    sites = bins.merged(bin_m / 2)
    for _round in range(2):
        sites = Sites(_on_middle_line(sites, bin_m), sites.field_dbuvm, sites.samples)
    return sites.merged(bin_m / 2)


def _on_middle_line(sites: Sites, bin_m: float) -> Floats:
    """Each place, moved at right angles onto the line that best fits its neighbours."""
    radius_m = max(3 * _LANES_M, 2 * bin_m)
    thinned_m = sites.merged(radius_m / 6).places_m
    distance_m, nearest = KDTree(thinned_m).query(
        sites.places_m, _NEIGHBOURS, distance_upper_bound=radius_m
    )
    weight = np.maximum(1 - (distance_m / radius_m) ** 2, 0)
    weight /= weight.sum(axis=1, keepdims=True)
    offset_m = thinned_m.take(nearest, axis=0, mode="clip") - sites.places_m[:, None]
    middle_m = np.einsum("sn,sna->sa", weight, offset_m)
    offset_m -= middle_m[:, None]
    spread_m2, axes = np.linalg.eigh(np.einsum("sn,sna,snb->sab", weight, offset_m, offset_m))
    across = axes[:, :, 0]
    move_m = np.einsum("sa,sa->s", middle_m, across)
    # At a junction, or in a square that was crossed all over, there is no one line.
    on_a_road = (spread_m2[:, 0] < spread_m2[:, 1] * _ROAD_SHAPE) & (np.abs(move_m) < _LANES_M)
    return np.asarray(sites.places_m + across * (move_m * on_a_road)[:, None])
