"""Telling a vehicle's movement from the faults of a file's positions: wild points and jumps."""

import numpy as np

from drivetest.method.arrays import Bools, Floats, Ints
from drivetest.method.geodesy import step_m

NEIGHBOURS = 5  # the steps on each side that say what a usual one is
ODD_M, ODD_RATIO = 20.0, 2.5
JUMP_M, JUMP_RATIO = 50.0, 5.0
FASTEST_MS = 120.0
MOST_WILD = 5  # in a row


def usual_step_m(steps: Floats, at: Ints) -> Floats:
    """The median of the steps before each of these, or of those after it if that is more."""
    padded = np.pad(steps, NEIGHBOURS, constant_values=np.nan)
    usual_m = np.zeros(len(at))
    for start in (0, NEIGHBOURS + 1):
        side = np.sort(padded[at[:, None] + start + np.arange(NEIGHBOURS)], axis=1)
        known = np.isfinite(side).sum(axis=1)
        middle_m = side[np.arange(len(at)), np.maximum(known - 1, 0) // 2]
        # Near an end of the file, one or two steps are no guide if the other side has more.
        usual_m = np.fmax(usual_m, np.where((known > 2) | (len(steps) < 6), middle_m, 0))
    return usual_m if len(steps) > 1 else steps[at]


def longer_than_usual(steps: Floats, least_m: float, ratio: float) -> Bools:
    long = steps > least_m
    at = np.flatnonzero(long)
    if len(at):
        long[at] = steps[at] > ratio * usual_step_m(steps, at)
    return long


def impossible(steps: Floats, seconds: Floats | None) -> Bools:
    """The steps that no vehicle makes in the time."""
    if seconds is None:
        return np.zeros(len(steps), dtype=bool)
    return steps > JUMP_M + FASTEST_MS * seconds


def jumps(steps: Floats, seconds: Floats | None) -> Bools:
    """The steps over which the road is not known."""
    return longer_than_usual(steps, JUMP_M, JUMP_RATIO) | impossible(steps, seconds)


def wild_points(lon: Floats, lat: Floats, steps: Floats, seconds: Floats | None) -> Bools:
    """The places at which the track leaves its way, only to come back to it."""
    wild = np.zeros(len(lon), dtype=bool)
    too_fast = impossible(steps, seconds)
    odd = longer_than_usual(steps, ODD_M, ODD_RATIO) | too_fast
    leaving = np.flatnonzero(odd)
    for count in range(1, MOST_WILD + 1 if len(leaving) else 0):
        out = leaving[leaving + count < len(steps)]
        out = out[odd[out + count] & ~wild[out] & ~wild[out + count + 1]]
        back = out + count + 1
        direct_m = step_m(lon[out], lat[out], lon[back], lat[back])
        # Measured without the excursion, which in a short file would be the usual step.
        usual_m = usual_step_m(np.where(odd, np.nan, steps), out)
        returns = (direct_m < ODD_M + 2 * (count + 1) * usual_m) & (
            direct_m < (steps[out] + steps[back - 1]) / 2
        )
        for offset in range(1, count + 1):
            wild[out[returns] + offset] = True
    if len(steps) > NEIGHBOURS:  # a first or last place has only one side to come from
        wild[0] |= too_fast[0] and not too_fast[1]
        wild[-1] |= too_fast[-1] and not too_fast[-2]
    return wild
