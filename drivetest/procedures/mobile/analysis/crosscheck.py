"""The reckoned length of each bin, held against the road that the fixes show.

Speeds and positions come from different measurements, so either shows up a fault of the other.
"""

import math

import numpy as np

from drivetest.method.arrays import Floats, Ints
from drivetest.method.flags import Flag
from drivetest.method.geodesy import step_m
from drivetest.procedures.mobile.analysis.tunnel import FIX_ERROR_M

LONGEST = 1.12  # of the reckoned length. A chord is never longer than its road.
SHORTEST = 0.6  # and in a half turn, not much shorter than this
WINDOW_M = 50.0  # over which a fix's own error no longer hides a steady one


def contradictions(lon: Floats, lat: Floats, length_m: Floats, bin_m: float) -> Ints:
    """Flags for consecutive bins, from the vertices of their lines."""

    def steps_m(stride: int) -> Floats:
        lons, lats = lon[:, ::stride], lat[:, ::stride]
        return step_m(lons[:, :-1], lats[:, :-1], lons[:, 1:], lats[:, 1:])

    segments_m = steps_m(1)
    pieces_m = segments_m[:, ::2] + segments_m[:, 1::2]
    excess_m = np.nan_to_num(steps_m(2).sum(axis=1) - LONGEST * length_m)
    lack_m = np.nan_to_num(SHORTEST * length_m / pieces_m.shape[1] - pieces_m.min(axis=1))
    side = math.floor(WINDOW_M / 2 / bin_m + 0.5)

    def beyond_noise(fault_m: Floats) -> Ints:
        nearby_m = np.convolve(np.pad(fault_m, side), np.ones(2 * side + 1), "valid")
        return np.asarray((fault_m > FIX_ERROR_M) | ((fault_m > 0) & (nearby_m > FIX_ERROR_M)), int)

    # Where the fixes stand while the vehicle moves, it is the position that cannot be trusted.
    return beyond_noise(excess_m) * int(Flag.DISTANCE) | beyond_noise(lack_m) * int(Flag.NO_FIX)
