"""The mean, highest and lowest field at each frequency (GB/T 25003 5.3 c and d)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from drivetest.method.arrays import Bools, Floats, Ints
from drivetest.procedures.site.fields import Field, Fields, Place
from drivetest.procedures.site.turns import Turn, azimuth_of
from drivetest.store.streams import NO_TIME_NS

DECIMALS = 4  # the journal keeps single precision, whose dust must not tip a level over a limit


@dataclass(frozen=True)
class Spectrum:
    """One polarisation, at the frequencies that have a value."""

    polarisation: str
    frequency_hz: Ints
    sweeps: Ints
    mean_dbuvm: Floats
    max_dbuvm: Floats
    min_dbuvm: Floats
    azimuth_deg: Floats  # of the maximum
    time_ns: Ints  # of the maximum
    correction_db: Floats  # of the maximum
    overload: Bools
    unfinished: Bools  # no sweep here had all its directions


class _Moments:
    def __init__(self, size: int) -> None:
        self.count = np.zeros(size, np.int64)
        self.sum_dbuvm = np.zeros(size)
        self.min_dbuvm = np.full(size, np.inf)

    def add(self, span: slice, field_dbuvm: Floats, counts: Bools) -> None:
        self.count[span] += counts
        np.add(self.sum_dbuvm[span], field_dbuvm, out=self.sum_dbuvm[span], where=counts)
        np.minimum(self.min_dbuvm[span], field_dbuvm, out=self.min_dbuvm[span], where=counts)


class _Peaks:
    """The highest field so far, with when and where it was seen."""

    def __init__(self, size: int) -> None:
        self.max_dbuvm = np.full(size, -np.inf)
        self.azimuth_deg = np.full(size, np.nan)
        self.time_ns = np.full(size, NO_TIME_NS)
        self.correction_db = np.zeros(size)
        self.overload = np.zeros(size, bool)

    def add(self, field: Field, azimuth_deg: float | None) -> None:
        place = field.place
        higher = np.flatnonzero(field.field_dbuvm > self.max_dbuvm[place])
        at = higher + place.start if isinstance(place, slice) else place[higher]
        self.max_dbuvm[at] = field.field_dbuvm[higher]
        self.correction_db[at] = field.correction_db[higher]
        self.azimuth_deg[at] = np.nan if azimuth_deg is None else azimuth_deg
        self.time_ns[at] = field.time_ns[higher] if len(field.time_ns) > 1 else field.time_ns
        if field.overload.any():
            self.overload[place] |= field.overload


def sum_up(turns: Sequence[Turn], fields: Fields, advance: Callable[[float], None]) -> Spectrum:
    """The statistics of turns of one polarisation. A turn's value is that of its best direction.

    A turn that was broken off may have missed its best direction. It counts towards the maximum,
    but towards the mean and the minimum only where there is no whole one.
    """
    size = len(fields.grid_hz)
    peaks, whole, broken = _Peaks(size), _Moments(size), _Moments(size)
    for turn in turns:
        span, best_dbuvm, directions = _best_of(turn, fields, peaks)
        finished = directions >= turn.directions
        whole.add(span, best_dbuvm, finished)
        if not finished.all():
            broken.add(span, best_dbuvm, ~finished & (directions > 0))
        advance(len(turn.traces))
    kept = np.flatnonzero(whole.count + broken.count)
    unfinished = whole.count[kept] == 0

    def either(first: np.ndarray, fallback: np.ndarray) -> np.ndarray:
        return np.where(unfinished, fallback[kept], first[kept])

    count = either(whole.count, broken.count)
    return Spectrum(
        turns[0].polarisation,
        fields.grid_hz[kept],
        count,
        np.round(either(whole.sum_dbuvm, broken.sum_dbuvm) / count, DECIMALS),  # formula (3)
        np.round(peaks.max_dbuvm[kept], DECIMALS),
        np.round(either(whole.min_dbuvm, broken.min_dbuvm), DECIMALS),
        peaks.azimuth_deg[kept],
        peaks.time_ns[kept],
        peaks.correction_db[kept],
        peaks.overload[kept],
        unfinished,
    )


def _best_of(turn: Turn, fields: Fields, peaks: _Peaks) -> tuple[slice, Floats, np.ndarray]:
    """The stretch of the grid that a turn covers, its highest field, and its directions' count."""
    ends = [_ends(fields.place(trace)) for trace in {t.layout: t for t in turn.traces}.values()]
    start, stop = min(end[0] for end in ends), max(end[1] for end in ends)
    best_dbuvm = np.full(stop - start, np.nan)
    directions = np.zeros(stop - start, np.int32)
    for azimuth_deg, traces in groupby(turn.traces, azimuth_of):
        seen = np.zeros(stop - start, bool)
        for field in map(fields.read, traces):
            place = _shifted(field.place, -start)
            best_dbuvm[place] = np.fmax(best_dbuvm[place], field.field_dbuvm)
            seen[place] |= ~np.isnan(field.field_dbuvm)
            peaks.add(field, azimuth_deg)
        directions += seen
    return slice(start, stop), best_dbuvm, directions


def _ends(place: Place) -> tuple[int, int]:
    if isinstance(place, slice):
        return place.start, place.stop
    return int(place[0]), int(place[-1]) + 1


def _shifted(place: Place, by: int) -> Place:
    return slice(place.start + by, place.stop + by) if isinstance(place, slice) else place + by
