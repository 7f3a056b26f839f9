"""Which bins make a zone. Zones along the route are here; those on the ground, in `ground`."""

from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from drivetest.analysis.mobile.arrays import changes, runs
from drivetest.analysis.mobile.geometry import line_wkb
from drivetest.analysis.mobile.parts import Part
from drivetest.analysis.mobile.pool import Pool
from drivetest.method.arrays import Bools, Floats, Ints
from drivetest.method.mobile import default_zone_m


@dataclass(frozen=True)
class Zones:
    """Bin `rows[i]` is a used bin of zone `numbers[i]`. Areas that overlap share bins."""

    rows: Ints
    numbers: Ints
    geometry: list[bytes | None]
    size_m: float | None = None
    names: list[str] | None = None
    spans_m: Floats | None = None  # from and to, along the route


class Zoning(Protocol):
    @property
    def kind(self) -> Literal["route", "grid", "areas"]: ...

    def zones(self, pool: Pool) -> Zones: ...


@dataclass(frozen=True)
class AlongRoute:
    """Equal lengths from the start of each stretch. No zone reaches over a break in the route."""

    zone_m: float | None
    kind: Literal["route"] = "route"

    def zones(self, pool: Pool) -> Zones:
        zone_m = self.zone_m or default_zone_m(pool.frequency_hz)
        numbers, geometry, spans_m = [], list[bytes | None](), []
        for part, rows in pool.spans():
            from_m, to_m = part.bins.column("from_m"), part.bins.column("to_m")
            firsts, sizes = _pieces(part.bins.column("stretch"), from_m, to_m, zone_m)
            used = np.add.reduceat(pool.used[rows], firsts, dtype=np.int64)
            firsts, stops = firsts[used > 0], (firsts + sizes)[used > 0]
            numbers.append(len(geometry) + np.repeat(np.arange(len(firsts)), used[used > 0]))
            geometry += _lines(part, pool.placed[rows], firsts, stops)
            spans_m.append(np.column_stack([from_m[firsts], to_m[stops - 1]]))
        used_rows = np.flatnonzero(pool.used)
        return Zones(used_rows, np.concatenate(numbers), geometry, zone_m, None, np.vstack(spans_m))


def _pieces(stretch: Ints, from_m: Floats, to_m: Floats, zone_m: float) -> tuple[Ints, Ints]:
    firsts, sizes = runs(stretch)
    start_m = from_m[firsts]
    start_m[stretch[firsts] == 0] = 0  # so that every channel has the same borders
    return runs(stretch, ((from_m + to_m) / 2 - np.repeat(start_m, sizes)) // zone_m)


def _lines(part: Part, placed: Bools, firsts: Ints, stops: Ints) -> list[bytes | None]:
    """Each zone's road, in pieces where some of it has no position."""
    resumes = placed & changes(placed)
    lines = []
    for first, stop in zip(firsts.tolist(), stops.tolist(), strict=True):
        vertices = part.bins.read(first, stop)["line"]
        pieces = np.split(vertices, np.flatnonzero(resumes[first + 1 : stop]) + 1)
        lines.append(line_wkb([piece.reshape(-1, 2) for piece in pieces]))
    return lines
