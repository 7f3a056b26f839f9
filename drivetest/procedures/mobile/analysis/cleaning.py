"""Telling a vehicle's movement from the faults of a file's positions: wild points and jumps."""

from collections.abc import Callable

import numpy as np

from drivetest.method.arrays import Bools, Floats, Ints
from drivetest.method.geodesy import step_m

NEIGHBOURS = 5  # the steps on each side that say what a usual one is
ODD_M, ODD_RATIO = 20.0, 2.5
JUMP_M, JUMP_RATIO = 50.0, 5.0
FASTEST_MS = 120.0
MOST_WILD = 5  # in a row
_SIDE = np.arange(1, NEIGHBOURS + 1)

Yardstick = Callable[[Floats, Ints], Floats]


def _ranked_m(steps: Floats, at: Ints, offsets: Ints, share: float) -> tuple[Floats, Ints]:
    """Of the steps at `offsets` from each of these: the one at `share` by size, and their count."""
    padded = np.pad(steps, NEIGHBOURS, constant_values=np.nan)
    around = np.sort(padded[at[:, None] + NEIGHBOURS + offsets], axis=1)
    known = np.isfinite(around).sum(axis=1)
    return around[np.arange(len(at)), (np.maximum(known - 1, 0) * share).astype(int)], known


def usual_step_m(steps: Floats, at: Ints) -> Floats:
    """The median of the steps before each of these, or of those after it if that is more."""
    (before_m, before), (after_m, after) = (_ranked_m(steps, at, s, 0.5) for s in (-_SIDE, _SIDE))
    # Near an end of the file, one or two steps are no guide if the other side has more.
    before_m[(before < 3) & (after >= 3)] = after_m[(after < 3) & (before >= 3)] = np.nan
    return np.asarray(np.fmax(before_m, after_m))


def short_step_m(steps: Floats, at: Ints) -> Floats:
    """The lower quartile of the steps around each, which a burst of wild points leaves alone."""
    return _ranked_m(steps, at, np.append(-_SIDE, _SIDE), 0.25)[0]


def _longer(steps: Floats, least_m: float, ratio: float, than: Yardstick) -> Bools:
    long = steps > least_m
    at = np.flatnonzero(long)
    if len(at):
        long[at] = steps[at] > ratio * than(steps, at)
    return long


def odd_steps(steps: Floats) -> Bools:
    """The steps that the speed before and after them does not explain."""
    return _longer(steps, ODD_M, ODD_RATIO, usual_step_m)


def impossible(steps: Floats, seconds: Floats | None) -> Bools:
    """The steps that no vehicle makes in the time."""
    if seconds is None:
        return np.zeros(len(steps), dtype=bool)
    return steps > JUMP_M + FASTEST_MS * seconds


def jumps(steps: Floats, seconds: Floats | None) -> Bools:
    """The steps over which the road is not known."""
    return _longer(steps, JUMP_M, JUMP_RATIO, usual_step_m) | impossible(steps, seconds)


def wild_points(lon: Floats, lat: Floats, steps: Floats, seconds: Floats | None) -> Bools:
    """The places at which the track leaves its way, only to come back to it."""
    wild = np.zeros(len(lon), dtype=bool)
    too_fast = impossible(steps, seconds)
    odd = _longer(steps, ODD_M, ODD_RATIO, short_step_m) | too_fast
    leaving, calm_m = np.flatnonzero(odd), np.where(odd, np.nan, steps)
    for count in range(1, MOST_WILD + 1 if len(leaving) else 0):
        out = leaving[leaving + count < len(steps)]
        out = out[odd[out + count] & ~wild[out] & ~wild[out + count + 1]]
        back = out + count + 1
        direct_m = step_m(lon[out], lat[out], lon[back], lat[back])
        away_m = np.minimum(steps[out], steps[back - 1])
        driven_m = ODD_M + 2 * (count + 1) * np.nan_to_num(usual_step_m(calm_m, out))
        # It is back about where driving on would have brought it, and nearer than it was away.
        returns = direct_m < np.minimum(np.maximum(driven_m, away_m / 10), away_m)
        for offset in range(1, count + 1):
            wild[out[returns] + offset] = True
    if len(steps) > NEIGHBOURS:  # a first or last place has only one side to come from
        wild[0] |= too_fast[0] and not too_fast[1]
        wild[-1] |= too_fast[-1] and not too_fast[-2]
    return wild
