"""A GNSS fix, whatever it came from, and telling a wild one from a good one."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from statistics import median
from typing import Literal

from drivetest.method.geodesy import step_m
from drivetest.method.track import LONGEST_FIX_INTERVAL_S, STANDSTILL_MS

Judgement = Literal["good", "wild", "after_jump"]

POSITION_NOISE_M = 15.0
FASTEST_MS = 120.0
FIXES_TO_BELIEVE_A_JUMP = 3
WANDER_M = 5.0
LONGEST_GAP_S = 600.0  # after more, and more than three usual steps, another drive begins,
SAME_STOP_M = 100.0  # unless it goes on from about the same place
FROZEN_M = 20.0  # more than the last digit of the coarsest receivers


@dataclass(frozen=True, slots=True)
class Fix:
    """One epoch with a position. What the source does not say is None, never 0."""

    utc_s: float | None  # Unix time
    lon: float
    lat: float
    speed_ms: float | None = None
    hdop: float | None = None
    satellites: int | None = None
    quality: int | None = None  # as in GGA: 1 plain, 2 differential, 4 and 5 RTK
    estimated: bool = False  # the receiver's dead reckoning, not a satellite fix
    dated: bool = True  # if not, utc_s counts from the midnight before the log began
    arrived_s: float = 0.0  # on the logger's clock
    segment: int = 0  # of a file's track; nothing says how the vehicle got from one to the next


@dataclass(frozen=True, slots=True)
class NoFix:
    """The receiver is there, and says that it has no position."""

    arrived_s: float = 0.0


def distance_m(start: Fix, end: Fix) -> float:
    return float(step_m(start.lon, start.lat, end.lon, end.lat))


class JumpScreen:
    """Judges fixes as they come. One that no vehicle could reach is wild, until others agree.

    So is a position that a receiver goes on repeating while it says that it moves.
    """

    def __init__(self) -> None:
        self._good: Fix | None = None
        self._speed_ms = FASTEST_MS  # from positions, for fixes that state none
        self._unconfirmed: list[Fix] = []
        self._previous: Fix | None = None
        self._frozen_m = 0.0

    def judge(self, fix: Fix) -> Judgement:
        if self._frozen(fix):
            return "wild"
        judgement: Judgement = "good"
        if self._good and not self._reachable(self._good, fix):
            if self._unconfirmed and not self._reachable(self._unconfirmed[-1], fix, FASTEST_MS):
                self._unconfirmed.clear()
            self._unconfirmed.append(fix)
            if len(self._unconfirmed) < FIXES_TO_BELIEVE_A_JUMP:
                return "wild"
            judgement, self._speed_ms = "after_jump", FASTEST_MS
        self._good = fix
        self._unconfirmed.clear()
        return judgement

    def _frozen(self, fix: Fix) -> bool:
        previous, self._previous = self._previous, fix
        if previous is None or (previous.lon, previous.lat) != (fix.lon, fix.lat):
            self._frozen_m = 0.0
        elif fix.speed_ms and fix.speed_ms > 2 * STANDSTILL_MS:
            self._frozen_m += fix.speed_ms * ((fix.utc_s or 0) - (previous.utc_s or 0))
        return self._frozen_m > FROZEN_M

    def _reachable(self, start: Fix, end: Fix, unknown_ms: float | None = None) -> bool:
        if start.utc_s is None or end.utc_s is None:
            return True
        elapsed_s, moved_m = abs(end.utc_s - start.utc_s), distance_m(start, end)
        stated_ms = [fix.speed_ms for fix in (start, end) if fix.speed_ms is not None]
        speed_ms = max(stated_ms, default=unknown_ms or self._speed_ms)
        top_ms = max(1.5 * speed_ms, min(1.5 * speed_ms + 2.5 * elapsed_s, FASTEST_MS))
        if moved_m > POSITION_NOISE_M + top_ms * elapsed_s:
            return False
        if elapsed_s and unknown_ms is None:
            self._speed_ms = moved_m / elapsed_s
        return True


def without_wild(fixes: Iterable[Fix]) -> Iterator[tuple[Fix, Judgement]]:
    screen = JumpScreen()
    for fix in fixes:
        if (judgement := screen.judge(fix)) != "wild":
            yield fix, judgement


def track_length_m(fixes: Sequence[Fix]) -> float:
    """The way driven: straight across short gaps, without wild fixes, jumps and parked wander."""
    timed = [(fix.utc_s, fix) for fix in fixes if fix.utc_s is not None]
    if len({utc_s for utc_s, _fix in timed}) < 2 or 2 * len(timed) < len(fixes):
        return sum(_length_m(run) for _segment, run in groupby(fixes, lambda fix: fix.segment))
    drives = [drive for drive in _drives(timed) if len(drive) > 1]
    ends = ((before[-1], after[0]) for before, after in pairwise(drives))
    stops_m = (distance_m(end, start) for end, start in ends if end.segment == start.segment)
    return sum(map(_length_m, drives)) + sum(m for m in stops_m if m <= SAME_STOP_M)


def _drives(timed: list[tuple[float, Fix]]) -> list[list[Fix]]:
    """Runs of fixes that follow one another. One at a time that has been seen is left out."""
    steps_s = [b - a for (a, _one), (b, _next) in pairwise(timed) if a != b]
    if (usual_s := median(steps_s)) < 0:  # written newest first
        timed = timed[::-1]
    gap_s = max(LONGEST_GAP_S, 3 * abs(usual_s))
    starts_s: list[float] = []
    drives: list[list[Fix]] = []
    for utc_s, fix in timed:
        if at := bisect_right(starts_s, utc_s):
            last = drives[at - 1][-1]
            since_s, same = utc_s - (last.utc_s or 0), last.segment == fix.segment
            if since_s < 0 or (same and since_s == 0):
                continue
            if same and since_s <= gap_s:
                drives[at - 1].append(fix)
                continue
        starts_s.insert(at, utc_s)
        drives.insert(at, [fix])
    return drives


def _length_m(fixes: Iterable[Fix]) -> float:
    length_m, counted = 0.0, None
    for fix, judgement in without_wild(fixes):
        if counted and judgement == "good" and not _parked(counted, fix):
            moved_m = distance_m(counted, fix)
            if fix.speed_ms is None and moved_m < WANDER_M:
                continue  # with no speed to go by, only leaving the spot counts
            length_m += moved_m
        counted = fix
    return length_m


def _parked(start: Fix, end: Fix) -> bool:
    if start.speed_ms is None or end.speed_ms is None:
        return False
    watched = abs((end.utc_s or 0) - (start.utc_s or 0)) <= LONGEST_FIX_INTERVAL_S
    return watched and max(start.speed_ms, end.speed_ms) < STANDSTILL_MS
