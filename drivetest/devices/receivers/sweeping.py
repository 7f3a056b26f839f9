"""Cutting a sweep into segments that an instrument can take, and joining them again."""

import math
from collections.abc import Callable

import numpy as np

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.devices.receiver import Trace
from drivetest.method.arrays import Floats

MAX_SWEEP_POINTS = 5_000_000
# For a filter that steps. A carrier between two steps then reads at most 0.33 dB low.
STEPS_A_BANDWIDTH = 3


def sweep_grid_hz(start_hz: float, stop_hz: float, step_hz: float, least: int = 2) -> Floats:
    """At least `least` even points from start to stop, at most `step_hz` apart."""
    if not 0 < start_hz < stop_hz:
        raise InputError(_("A sweep must stop at a higher frequency than it starts."))
    points = max(math.ceil((stop_hz - start_hz) / step_hz - 1e-9) + 1, least)
    if points > MAX_SWEEP_POINTS:
        raise InputError(
            _(
                "This sweep would have {points} points, and {most} is the limit. Use a wider "
                "bandwidth or a narrower range.",
                points=points,
                most=MAX_SWEEP_POINTS,
            )
        )
    return np.linspace(start_hz, stop_hz, points)


def whole_steps_hz(start_hz: float, stop_hz: float, step_hz: float) -> Floats:
    """The same for an instrument that steps in whole hertz: it may end less than a step short."""
    sweep_grid_hz(start_hz, stop_hz, step_hz)
    first_hz, last_hz = math.ceil(start_hz), math.floor(stop_hz)
    step_hz = max(min(math.floor(step_hz), last_hz - first_hz), 1)
    return np.arange(first_hz, max(last_hz, first_hz + 1) + 1, step_hz, dtype=float)


def in_segments(
    grid_hz: Floats, points: int, measure: Callable[[Floats], tuple[Floats, bool]]
) -> Trace:
    """Measure `points` at a time. The last segment reaches back, never past the grid's end."""
    levels, overload = np.full(len(grid_hz), np.nan), False
    for first in range(0, len(grid_hz), points):
        begin = max(min(first, len(grid_hz) - points), 0)
        segment, overloaded = measure(grid_hz[begin : begin + points])
        levels[first : begin + points] = segment[first - begin :]
        overload |= overloaded
    return Trace(grid_hz, levels, overload)
