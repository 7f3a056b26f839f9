"""Distance along a file's positions, without the wander of a standing or noisy receiver.

The road is measured like a surveyor's chain: from anchor to anchor, each some way from the last.
"""

from typing import NamedTuple

import numpy as np

from drivetest.analysis.arrays import changes
from drivetest.method.arrays import Bools, Floats, Ints

LINK_M = 10.0
TRIED_EVERY_M = 11.0
# A receiver that stands for long wanders further, so the next anchor must too.
LINK_GROWS_MS = 0.4
LONGEST_LINK_M = 25.0


class Chain(NamedTuple):
    anchors: Ints  # which of the places
    distance_m: Floats  # of every place; it never falls


def chain(east_m: Floats, north_m: Floats, steps: Floats, breaks: Bools, time_s: Floats) -> Chain:
    """Measure places given by the steps between them. A break adds no distance."""
    x_m, y_m, path_m = (np.zeros(len(steps) + 1) for _axis in range(3))
    for total, parts in ((x_m, east_m), (y_m, north_m), (path_m, steps)):
        np.cumsum(np.where(breaks, 0, parts) if breaks.any() else parts, out=total[1:])
    starts, ends = np.append(True, breaks), np.append(breaks, True)
    anchors = _anchors(x_m, y_m, path_m, time_s, starts | ends)

    east_m, north_m = np.diff(x_m[anchors]), np.diff(y_m[anchors])
    chord_m = np.hypot(east_m, north_m)
    never_left = starts[anchors[:-1]] & ends[anchors[1:]] & (np.diff(path_m[anchors]) > 2 * chord_m)
    link_m = np.where(never_left & (chord_m < LONGEST_LINK_M), 0, chord_m)
    along_m = np.append(0, np.cumsum(link_m))

    # Each place between two anchors is projected on their link.
    def each(values: Floats) -> Floats:
        return np.repeat(values, np.diff(anchors))

    inverse = 1 / np.maximum(chord_m, 1e-9)
    ahead_m = (x_m[:-1] - each(x_m[anchors[:-1]])) * each(east_m * inverse)
    ahead_m += (y_m[:-1] - each(y_m[anchors[:-1]])) * each(north_m * inverse)
    distance_m = each(along_m[:-1]) + np.minimum(ahead_m, each(link_m))
    return Chain(anchors, np.maximum.accumulate(np.append(distance_m, along_m[-1])))


def _anchors(x_m: Floats, y_m: Floats, path_m: Floats, time_s: Floats, forced: Bools) -> Ints:
    """Try a place every link of the raw path. On the move each will do; a stop needs a loop."""
    places = np.flatnonzero(forced | changes(np.floor(path_m * (1 / TRIED_EVERY_M))))
    at, time_s, forced = x_m[places] + 1j * y_m[places], time_s[places], forced[places]
    needed_m = np.clip(LINK_GROWS_MS * np.diff(time_s), LINK_M, LONGEST_LINK_M)
    too_near = np.flatnonzero((abs(np.diff(at)) < needed_m) & ~forced[1:]) + 1
    if not len(too_near):
        return places
    kept = np.ones(len(places), dtype=bool)
    points, times_s, musts, tried = at.tolist(), time_s.tolist(), forced.tolist(), 0
    for first in too_near.tolist():
        if first > tried:
            anchor = first - 1
            for tried in range(first, len(points)):
                grown_m = min(LINK_GROWS_MS * (times_s[tried] - times_s[anchor]), LONGEST_LINK_M)
                if musts[tried] or abs(points[tried] - points[anchor]) >= max(LINK_M, grown_m):
                    break
            kept[first:tried] = False
    return places[kept]
