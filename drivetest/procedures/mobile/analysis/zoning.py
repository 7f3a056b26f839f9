"""Which bins make a zone. Zones along the route are here; those on the ground, in `ground`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from drivetest.analysis.streaming import changes, runs
from drivetest.method.arrays import Bools, Floats, Ints
from drivetest.method.mobile import default_zone_m
from drivetest.procedures.mobile.analysis.geometry import line_wkb
from drivetest.procedures.mobile.analysis.pool import Pool

NO_ZONE = -1


@dataclass(frozen=True)
class Zones:
    """`rows` are the bins of one zone after another. Areas that overlap share bins."""

    rows: Ints
    sizes: Ints
    geometry: Callable[[slice], list[bytes | None]]  # of some zones, since all may fill the memory
    size_m: float | None = None
    names: list[str] | None = None
    spans_m: Floats | None = None  # from and to, along the route

    def numbers(self, count: int) -> NDArray[np.int32]:
        """The zone of each of the pool's bins, or NO_ZONE. Of areas that overlap, the first."""
        zone = np.full(count, NO_ZONE, np.int32)
        numbers = np.repeat(np.arange(len(self.sizes), dtype=np.int32), self.sizes)
        zone[self.rows[::-1]] = numbers[::-1]
        return zone


class Zoning(Protocol):
    @property
    def kind(self) -> Literal["route", "grid", "areas"]: ...

    def zones(self, pool: Pool, members: Bools) -> Zones: ...


@dataclass(frozen=True)
class AlongRoute:
    """Equal lengths from the start of each stretch. No zone reaches over a break in the route."""

    zone_m: float | None
    kind: Literal["route"] = "route"

    def zones(self, pool: Pool, members: Bools) -> Zones:
        zone_m = self.zone_m or default_zone_m(pool.frequency_hz)
        firsts, stops, spans_m = [], [], []
        for part, rows in pool.spans():
            from_m, to_m = part.bins.column("from_m"), part.bins.column("to_m")
            first, count = _pieces(part.bins.column("stretch"), from_m, to_m, zone_m)
            firsts.append(rows.start + first)
            stops.append(rows.start + first + count)
            spans_m.append(np.column_stack([from_m[first], to_m[first + count - 1]]))
        bounds = np.column_stack([np.concatenate(firsts), np.concatenate(stops)])
        sizes = np.add.reduceat(members, bounds[:, 0], dtype=np.int64)
        kept = sizes > 0
        lines = partial(_lines, pool, bounds[kept])
        return Zones(
            np.flatnonzero(members), sizes[kept], lines, zone_m, None, np.vstack(spans_m)[kept]
        )


def _pieces(stretch: Ints, from_m: Floats, to_m: Floats, zone_m: float) -> tuple[Ints, Ints]:
    firsts, sizes = runs(stretch)
    start_m = from_m[firsts]
    start_m[stretch[firsts] == 0] = 0  # so that every channel has the same borders
    return runs(stretch, ((from_m + to_m) / 2 - np.repeat(start_m, sizes)) // zone_m)


def _lines(pool: Pool, bounds: Ints, zones: slice) -> list[bytes | None]:
    """Each zone's road, in pieces where some of it has no position."""
    lines = []
    for part, rows in pool.spans():
        mine = bounds[zones][(bounds[zones, 0] >= rows.start) & (bounds[zones, 0] < rows.stop)]
        if not len(mine):
            continue
        start, stop = mine[0, 0], mine[-1, 1]
        vertices = part.bins.column("line", start - rows.start, stop - rows.start)
        resumes = pool.placed[start:stop] & changes(pool.placed[start:stop])
        for first, end in (mine - start).tolist():
            cuts = [first, *(first + 1 + resumes[first + 1 : end].nonzero()[0]), end]
            lines.append(line_wkb([vertices[a:b].reshape(-1, 2) for a, b in pairwise(cuts)]))
    return lines
