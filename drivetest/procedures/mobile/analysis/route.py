"""The route that a file's rows form: its fixes, where it breaks, and where each row lies on it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivetest.analysis.arrays import changes, runs
from drivetest.method.arrays import Bools, Floats, Ints
from drivetest.method.geodesy import between, metres_per_degree, wrap_lon
from drivetest.method.track import LONGEST_FIX_INTERVAL_S, fix_gap_s
from drivetest.procedures.mobile.analysis import cleaning
from drivetest.procedures.mobile.analysis.chain import chain
from drivetest.store.streams import NO_TIME_NS

PAUSE_S = 60.0  # without a row, or five of the usual intervals if that is longer
PAUSE_INTERVALS = 5
SHORTEST_FIX_INTERVAL_S = 0.03
FINEST_STEP_M = 0.5


@dataclass(frozen=True)
class Clock:
    """When each row was taken, never falling: in seconds, or where that is not known in rows."""

    ticks: Floats
    timed: bool

    @classmethod
    def of(cls, time_ns: Ints) -> "Clock":
        rows = np.arange(len(time_ns), dtype=float)
        known = time_ns != NO_TIME_NS
        if not known.all():
            if known.mean() < 0.5:
                return cls(rows, timed=False)
            time_ns = time_ns[
                np.maximum.accumulate(np.where(known, rows, known.argmax())).astype(int)
            ]
        stamps, repeats = runs(time_ns)
        if len(stamps) < 2:
            return cls(rows, timed=False)
        steps_s = abs(np.diff(time_ns[stamps])) / 1e9
        ticks = np.append(0, np.cumsum(steps_s))
        if len(stamps) < len(rows):  # rows that share a coarse stamp are spread over it
            lasts_s = np.minimum(np.append(steps_s, np.inf), _usual(steps_s))
            within = rows - np.repeat(stamps, repeats)
            ticks = np.repeat(ticks, repeats) + within * np.repeat(lasts_s / repeats, repeats)
        return cls(ticks, timed=True)

    def pauses(self) -> Bools:
        """The rows before which logging had stopped."""
        since = np.diff(self.ticks, prepend=0)
        if not self.timed or since.max() <= PAUSE_S:
            return np.zeros(len(since), dtype=bool)
        return since > max(PAUSE_S, PAUSE_INTERVALS * _usual(since[since > 1e-3]))


def _usual(values: Floats) -> float:
    """The lower median, from a thousand or so of the values."""
    some = np.sort(values[:: 1 + len(values) // 1000])
    return float(some[(len(some) - 1) // 2]) if len(some) else 0.0


class Route:
    """One frequency's rows from one file, in the file's order. At least one has a position."""

    def __init__(self, time_ns: Ints, lon: Floats, lat: Floats) -> None:
        self._lon, self._lat = lon, lat
        self.clock = Clock.of(time_ns)
        self._pauses = np.cumsum(self.clock.pauses())
        self._trusted = np.isfinite(lon) & np.isfinite(lat)
        self._find_fixes()
        wild = cleaning.wild_points(self.lon, self.lat, self._steps_m, self._seconds)
        if wild.any():
            self._trusted[self.fixes[0] :] &= ~np.repeat(wild, np.diff(self.fixes, append=len(lon)))
            self._find_fixes()
        self._paused = np.diff(self._at_fixes(self._pauses)) > 0
        self.breaks = self._paused | cleaning.jumps(self._steps_m, self._seconds)
        time_s = self._ticks if self.clock.timed else np.zeros(len(self.fixes))
        self.anchors, self.distance_m = chain(
            self._east_m, self._north_m, self._steps_m, self.breaks, time_s
        )

    def _find_fixes(self) -> None:
        """A fix is a row that brings a new position."""
        if self._trusted.all():
            self.fixes = np.flatnonzero(changes(self._lon, self._lat, self._pauses))
        else:
            rows = np.flatnonzero(self._trusted)
            self.fixes = rows[changes(self._lon[rows], self._lat[rows], self._pauses[rows])]
        self.lon, self.lat = lon, lat = self._at_fixes(self._lon), self._at_fixes(self._lat)
        self._ticks = self._at_fixes(self.clock.ticks)
        self._seconds = np.diff(self._ticks) if self.clock.timed else None
        # Single precision is ample for a scale, and several times as fast.
        middle: Any = (lat[:-1] + lat[1:]).astype(np.float32) / 2
        east_m, north_m = metres_per_degree(middle)
        self._east_m, self._north_m = east_m * wrap_lon(np.diff(lon)), north_m * np.diff(lat)
        self._steps_m = np.sqrt(self._east_m**2 + self._north_m**2)

    def _at_fixes(self, values: NDArray[Any]) -> NDArray[Any]:
        return values if len(self.fixes) == len(values) else values[self.fixes]

    def track_fixes(self) -> Ints:
        """All the fixes, or only the anchors where they come faster than any GNSS gives them."""
        if self._seconds is None:
            made_up = _usual(self._steps_m) < FINEST_STEP_M
        else:
            made_up = _usual(self._seconds) < SHORTEST_FIX_INTERVAL_S
        return self.anchors if made_up else np.arange(len(self.fixes))

    def speeds_ms(self) -> Floats:
        """From each anchor to the next. NaN at the last, at a break, and without times."""
        if not self.clock.timed:
            return np.full(len(self.anchors), np.nan)
        seconds = np.diff(self._ticks[self.anchors])
        seconds[self.breaks[self.anchors[:-1]] | (seconds <= 0)] = np.nan
        return np.append(np.diff(self.distance_m[self.anchors]) / seconds, np.nan)

    def place_rows(self, stop: int) -> tuple[Ints, Floats, Floats, Floats]:
        """For the rows before `stop`: the latest fix, longitude, latitude and distance, or NaN."""
        count, last = len(self._lon), len(self.fixes) - 1
        if count == len(self.fixes):
            return self.fixes[:stop], self._lon[:stop], self._lat[:stop], self.distance_m[:stop]
        fix = np.repeat(np.arange(last + 1), np.diff(np.append(0, self.fixes[1:]), append=count))
        fix = fix[:stop]
        share, following = self._shares(fix), np.minimum(fix + 1, last)
        lon, lat = between(
            self.lon[fix], self.lat[fix], self.lon[following], self.lat[following], share
        )
        from_m = self.distance_m[fix]
        return fix, lon, lat, from_m + share * (self.distance_m[following] - from_m)

    def _shares(self, fix: Ints) -> Floats:
        """How far each row lies from its fix to the next one; NaN if nobody can tell."""
        waits = np.append(np.diff(self._ticks), 0)
        interval = _usual(waits[:-1])
        timed = self.clock.timed
        gap = fix_gap_s(interval) if timed else 2.5 * interval
        joined = np.append(~self.breaks, False)
        if timed and interval > LONGEST_FIX_INTERVAL_S:
            joined[:] = False  # readings at one spot after another
        elif not timed:
            joined[:-1] &= self._steps_m <= cleaning.JUMP_M
        prompt = joined & (waits <= gap)
        # After a long wait a usual step is a start from standstill, in the last interval. An odd
        # one means that the vehicle drove on while the position was frozen.
        odd = cleaning.odd_steps(self._steps_m)
        frozen = np.append(odd & ~self._paused, False) & (waits > gap)
        moving = np.where(prompt, waits, np.where(joined & ~frozen, interval, 0))
        since = self.clock.ticks[: len(fix)] - self._ticks[fix]
        share = (since - (waits - moving)[fix]) / np.where(moving > 0, moving, np.inf)[fix]
        trusted = self._trusted[: len(fix)]
        lost = (frozen[fix] & (since >= interval) & (since > 0)) | ~(trusted | prompt[fix])
        return np.where(lost | (since < 0), np.nan, np.clip(share, 0, 1))
