"""The bins of one frequency, from one run or many, judged as local means."""

from collections.abc import Iterator, Sequence
from functools import cached_property, reduce

import numpy as np

from drivetest.analysis.runs import InputRun
from drivetest.analysis.streaming import Columns, Spool
from drivetest.method.arrays import Floats, Ints, Records
from drivetest.method.field import near_noise
from drivetest.method.flags import NOT_USED, NOT_VALID, Flag
from drivetest.method.geodesy import offset_m
from drivetest.method.mobile import MIN_SAMPLES, Average
from drivetest.store.basis import Basis


class Part:
    def __init__(self, run: InputRun, frequency_hz: int, bins: Spool) -> None:
        self.run, self.frequency_hz, self.bins = run, frequency_hz, bins
        self.basis = run.basis(frequency_hz)
        self.is_route = run.info.layout == "route"

    @cached_property
    def min_samples(self) -> int:
        if chosen := self.run.options.min_samples or self.run.survey.analysis.min_samples:
            return chosen
        samples = self.bins.column("samples")
        enough = 2 * np.count_nonzero(samples >= MIN_SAMPLES) >= np.count_nonzero(samples)
        return MIN_SAMPLES if enough else 1

    def mean_dbuvm(self, bins: Records, average: Average) -> Floats:
        # Rounded, so that 50 readings just at a threshold reach it in every average.
        return np.asarray(bins[average] + self.basis.correction_db).round(9)

    def judge(self, bins: Records) -> Columns:
        """The columns field_dbuvm, flags, valid and used."""
        field_dbuvm, flags = self.mean_dbuvm(bins, self.run.average), bins["flags"].copy()
        if (ambient_dbuvm := self.basis.ambient_dbuvm) is not None:
            # The logger's verdict gives way to this one, which knows the corrected survey.
            flags &= ~np.uint16(Flag.NEAR_NOISE)
            flags[near_noise(field_dbuvm, ambient_dbuvm)] |= np.uint16(Flag.NEAR_NOISE)
        # A level that stands at the receiver's floor may be no fault, and is an upper bound.
        at_floor = flags & int(Flag.NEAR_NOISE) > 0
        unfit = flags & np.where(at_floor, int(NOT_USED & ~Flag.STUCK), int(NOT_USED)) > 0
        return {
            "field_dbuvm": field_dbuvm,
            "flags": flags,
            "valid": flags & int(NOT_VALID) == 0,
            "used": ~unfit & (bins["samples"] >= self.min_samples),
        }


# Between two runs' distances, so that no place on one is taken for a neighbour on the other.
_APART_M = 1e5


class Pool:
    """Each column has a row for every bin of every part, in order."""

    def __init__(self, parts: Sequence[Part]) -> None:
        self.parts, self.frequency_hz = parts, parts[0].frequency_hz
        self._starts = np.cumsum([0, *(len(part.bins) for part in parts)])
        count = int(self._starts[-1])
        self.field_dbuvm, self.flags = np.empty(count), np.empty(count, np.uint16)
        self.valid, self.used, self.placed = (np.empty(count, bool) for _column in range(3))
        # Each bin's midpoint on one long road made of all the parts, and its own length.
        self.along_m, self.length_m = np.empty(count), np.empty(count, np.float32)
        start_m = 0.0
        for part, rows, bins in self.chunks():
            if rows.start in self._starts[1:]:
                start_m = self.along_m[rows.start - 1] + _APART_M
            self.along_m[rows] = start_m + np.nan_to_num((bins["from_m"] + bins["to_m"]) / 2)
            self.length_m[rows] = np.nan_to_num(bins["to_m"] - bins["from_m"])
            judged = part.judge(bins)
            self.field_dbuvm[rows], self.flags[rows] = judged["field_dbuvm"], judged["flags"]
            self.valid[rows], self.used[rows] = judged["valid"], judged["used"]
            self.placed[rows] = np.isfinite(bins["lon"])

    @cached_property
    def basis(self) -> Basis:
        """Of all the parts. They agree on their threshold, and the highest ambient level holds."""
        bases = [part.basis for part in self.parts]
        thresholds = (b.threshold_dbuvm for b in bases if b.threshold_dbuvm is not None)
        ambients = (b.ambient_dbuvm for b in bases if b.ambient_dbuvm is not None)
        return reduce(Basis.joined, bases).replace(
            threshold_dbuvm=next(thresholds, None), ambient_dbuvm=max(ambients, default=None)
        )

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

    def places(self) -> tuple[Ints, Floats, Floats]:
        """The rows of the used bins that have a position, their longitudes and their latitudes."""
        rows = np.flatnonzero(self.used & self.placed)
        lon, lat = (
            np.concatenate([part.bins.column(name) for part in self.parts])[rows]
            for name in ("lon", "lat")
        )
        return rows, lon, lat

    def to_metres(self, lon: Floats, lat: Floats) -> tuple[Floats, Floats]:
        """A rough plane, good for telling which places are near one another."""
        origin_lon, origin_lat = self._origin
        return offset_m(origin_lon, origin_lat, lon, lat)

    @cached_property
    def _origin(self) -> tuple[Floats, Floats]:
        row = int(self.placed.argmax())
        part, rows = next((part, rows) for part, rows in self.spans() if row < rows.stop)
        first = part.bins.read(row - rows.start, row - rows.start + 1)
        return first["lon"].reshape(()), first["lat"].reshape(())
