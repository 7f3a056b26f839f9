"""The bins of one frequency, from one run or many, as the few columns that statistics need."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivetest.analysis.mobile.parts import Part
from drivetest.method.arrays import Floats, Records
from drivetest.method.geodesy import offset_m

# Between two runs' distances, so that no place on one is taken for a neighbour on the other.
_APART_M = 1e5


class Pool:
    """Each column has a row for every bin of every part, in order."""

    def __init__(self, parts: Sequence[Part]) -> None:
        self.parts, self.frequency_hz = parts, parts[0].frequency_hz
        self._starts = np.cumsum([0, *(len(part.bins) for part in parts)])
        count = int(self._starts[-1])
        self.field_dbuvm, self.lon, self.lat = (np.empty(count) for _column in range(3))
        self.flags = np.empty(count, np.uint16)
        self.valid, self.used = np.empty(count, bool), np.empty(count, bool)
        self.length_m = 0.0
        for part, rows, bins in self.chunks():
            judged = part.judge(bins)
            self.field_dbuvm[rows], self.flags[rows] = judged["field_dbuvm"], judged["flags"]
            self.valid[rows], self.used[rows] = judged["valid"], judged["used"]
            self.lon[rows], self.lat[rows] = bins["lon"], bins["lat"]
            self.length_m += float(np.nansum(bins["to_m"] - bins["from_m"]))
        self.placed = np.isfinite(self.lon)

    def __len__(self) -> int:
        return len(self.used)

    def spans(self) -> Iterator[tuple[Part, slice]]:
        """Each part, with its rows."""
        for part, start, stop in zip(self.parts, self._starts, self._starts[1:], strict=False):
            yield part, slice(int(start), int(stop))

    def chunks(self) -> Iterator[tuple[Part, slice, Records]]:
        """Every bin in full, some thousands at a time, with their rows."""
        for part, rows in self.spans():
            start = rows.start
            for bins in part.bins.chunks():
                yield part, slice(start, start + len(bins)), bins
                start += len(bins)

    def column(self, name: str) -> NDArray[Any]:
        return np.concatenate([part.bins.column(name) for part in self.parts])

    def along_m(self) -> Floats:
        """Each bin's midpoint on one long road made of all the parts."""
        along_m, end_m = np.nan_to_num((self.column("from_m") + self.column("to_m")) / 2), 0.0
        for _part, rows in self.spans():
            along_m[rows] += end_m
            end_m = along_m[rows].max(initial=end_m) + _APART_M
        return np.asarray(along_m)

    @cached_property
    def _origin(self) -> tuple[float, float]:
        first = self.placed.argmax()
        return float(self.lon[first]), float(self.lat[first])

    def to_metres(self, lon: Floats, lat: Floats) -> tuple[Floats, Floats]:
        """A rough plane, good for telling which places are near one another."""
        origin_lon, origin_lat = (np.array(degrees) for degrees in self._origin)
        return offset_m(origin_lon, origin_lat, lon, lat)
