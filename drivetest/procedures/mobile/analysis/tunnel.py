"""The likeliest road through a gap in the fix, from its length and the courses at its ends.

Places and courses are complex numbers: east + north × 1j, in metres.
"""

import numpy as np
from numpy.typing import NDArray

from drivetest.method.arrays import Floats
from drivetest.method.track import DISTANCE_TOLERANCE

FIX_ERROR_M = 3.0
ODOMETER_ERROR = 0.015
MOST_DETOUR = 1.6  # a half circle; a longer road could be anywhere
_STIFFNESS = np.geomspace(0.1, 2.0, 61)[:, None]  # how far an end's course holds, over the length
_STIFFNESS_SPREAD = 0.5  # of its logarithm


def road_through(
    end: complex, course_in: complex, course_out: complex, length_m: float, shares: Floats
) -> NDArray[np.complex128] | None:
    """The places at `shares` of the way from 0 to `end`. None if no smooth road has that length.

    The road is a cubic Hermite curve. Near a straight line, a small error in the length would
    mean a large bulge, so the length only weighs against the usual shape.
    """
    if length_m > MOST_DETOUR * abs(end) + 4 * FIX_ERROR_M:
        return None
    u = np.linspace(0, 1, 129)
    bend = u * (1 - u) * ((1 - u) * course_in - u * course_out)
    roads = u * u * (3 - 2 * u) * end + _STIFFNESS * length_m * bend
    along_m = np.cumsum(abs(np.diff(roads, prepend=0)), axis=1)
    miss_m = abs(along_m[:, -1] - length_m)
    cost = (miss_m / (FIX_ERROR_M + ODOMETER_ERROR * length_m)) ** 2
    best = np.argmin(cost + (np.log(_STIFFNESS[:, 0]) / _STIFFNESS_SPREAD) ** 2)
    if miss_m[best] > 2 * FIX_ERROR_M + DISTANCE_TOLERANCE * length_m:
        return None
    return np.asarray(np.interp(shares * along_m[best, -1], along_m[best], roads[best]))
