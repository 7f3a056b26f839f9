"""Where a logged vehicle was between its fixes, and where nobody can tell."""

import cmath
import math

import numpy as np
from numpy.typing import NDArray

from drivetest.analysis.streaming import records_of
from drivetest.method.arrays import Floats, Ints, Records
from drivetest.method.flags import Flag
from drivetest.method.geodesy import between, metres_per_degree, offset_m, steps_m, wrap_lon
from drivetest.method.track import DISTANCE_TOLERANCE
from drivetest.procedures.mobile.analysis.motion import Motion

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


# A good fix. `link` says how the vehicle came to it from the one before.
NODE = np.dtype(
    [("t_s", "f8"), ("utc_s", "f8"), ("lon", "f8"), ("lat", "f8"), ("interval_s", "f4"),
     ("stretch", "u4"), ("link", "u1")]
)  # fmt: skip
JOINED, BRIDGED, GAP, BREAK = range(4)  # an odometer may bridge a gap, but not a break
_FLAGS = np.array([0, Flag.ODOMETER, Flag.NO_FIX, Flag.NO_FIX])

COURSE_OVER_M = 20.0
BRIDGE_STEP_M = 5.0
LATENCY_S = 0.3  # by which a fix may trail its epoch


class Trajectory:
    """Positions on one stretch, from the nodes and the motion of a span of time."""

    def __init__(self, nodes: Records, motion: Motion, *, odometer: bool) -> None:
        self._motion, self._nodes = motion, nodes
        self._distance_m = motion.distance_m(nodes["t_s"])
        self._segment = np.cumsum(nodes["link"] != JOINED)
        if len(nodes):
            gaps = np.flatnonzero(odometer & (nodes["link"][1:] == GAP)) + 1
            parts, start = [], 0
            for after in map(int, gaps):
                parts += [nodes[start:after], self._bridge(after)]
                start = after + 1
            self._nodes = np.concatenate([*parts, nodes[start:], self._carried_on()])
            self._distance_m = motion.distance_m(self._nodes["t_s"])

    def locate(self, t_s: Floats, distance_m: Floats) -> tuple[Floats, Floats, Ints]:
        """Longitude, latitude and flags. Without a trustworthy position: NaN, NaN and NO_FIX."""
        times_s, lon, lat = (self._nodes[name].copy() for name in ("t_s", "lon", "lat"))
        if len(times_s) < 2:
            nowhere = np.full(t_s.shape, np.nan)
            return nowhere, nowhere, np.full(t_s.shape, int(Flag.NO_FIX))
        edge = np.clip(np.searchsorted(times_s, t_s, "right") - 1, 0, len(times_s) - 2)
        flags = _FLAGS[self._nodes["link"][1:]][edge]
        flags[(t_s < times_s[0]) | (t_s > times_s[-1])] = Flag.NO_FIX
        # Distance follows a change of speed between slow fixes, if it agrees with them.
        reckoned_m, chord_m = np.diff(self._distance_m), steps_m(lon, lat)
        by_distance = (reckoned_m > 0) & (abs(reckoned_m - chord_m) < FIX_ERROR_M + 0.3 * chord_m)
        start = np.where(by_distance, self._distance_m[:-1], times_s[:-1])
        span = np.where(by_distance, reckoned_m, np.maximum(np.diff(times_s), 1e-9))
        share = (np.where(by_distance[edge], distance_m, t_s) - start[edge]) / span[edge]
        share = np.where(flags == int(Flag.NO_FIX), np.nan, np.clip(share, 0, 1))
        return *between(lon[edge], lat[edge], lon[1:][edge], lat[1:][edge], share), flags

    def _bridge(self, after: int) -> Records:
        """The nodes through the gap that ends at node `after`, and that one."""
        ends = self._nodes[after - 1 : after + 1]
        from_m, to_m = self._distance_m[after - 1 : after + 1]
        held = int(self._motion.flags(ends["t_s"][:1], ends["t_s"][1:])[0])
        if held & Flag.DISTANCE:
            return ends[1:]
        chord = self._offset(after - 1, after)
        straight = cmath.rect(1, cmath.phase(chord))
        course_in = self._course(after - 1, -1) or straight
        course_out = self._course(after, +1) or straight
        shares = np.linspace(0, 1, 2 + math.ceil((to_m - from_m) / BRIDGE_STEP_M))[1:]
        road = road_through(chord, course_in, course_out, to_m - from_m, shares)
        if road is None:
            return ends[1:]
        east_m, north_m = metres_per_degree(float(ends["lat"].mean()))
        t_s = np.clip(self._motion.reaches_s(from_m + shares * (to_m - from_m)), *ends["t_s"])
        return records_of(
            NODE,
            len(shares),
            t_s=np.append(t_s[:-1], ends["t_s"][1]),
            lon=wrap_lon(ends["lon"][0] + road.real / east_m),
            lat=ends["lat"][0] + road.imag / north_m,
            link=BRIDGED,
        )

    def _carried_on(self) -> Records:
        """A node for the readings that were still waiting for the next fix when logging ended."""
        node = self._nodes[-1:].copy()
        node["t_s"] += node["interval_s"] + LATENCY_S
        ahead_m = float(self._motion.distance_m(node["t_s"])[0] - self._distance_m[-1])
        course = self._course(len(self._nodes) - 1, -1)
        if not course and ahead_m > FIX_ERROR_M:
            return node[:0]
        east_m, north_m = metres_per_degree(float(node["lat"][0]))
        node["lon"] = wrap_lon(node["lon"] + ahead_m * course.real / east_m)
        node["lat"] += ahead_m * course.imag / north_m
        node["link"] = JOINED
        return node

    def _course(self, node: int, side: int) -> complex:
        """The direction of travel just before (−1) or after (+1) a node; 0 if it is not known."""
        first, stop = np.searchsorted(self._segment, self._segment[node] + np.array([0, 1]))
        other = np.searchsorted(self._distance_m, self._distance_m[node] + side * COURSE_OVER_M)
        step = side * self._offset(node, int(np.clip(other - (side < 0), first, stop - 1)))
        return step / abs(step) if abs(step) > FIX_ERROR_M else 0j

    def _offset(self, node: int, other: int) -> complex:
        one, two = self._nodes[node], self._nodes[other]
        return complex(
            *offset_m(*(float(end[name]) for end in (one, two) for name in ("lon", "lat")))
        )
