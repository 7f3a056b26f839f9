"""The trigger core: distance and speed in, "read channel c now" out. It knows no clock."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from drivetest.devices.receiver import TimedLevel
from drivetest.method.mobile import mark_spacing_m

EARLIEST = 0.25  # of a spacing: how far a reading may move ahead to make room for another
LAST = 0.9  # of a spacing: a reading that is planned later than this may miss its mark
SLIGHT = 0.08  # of a spacing: a shift that does not matter
PATIENCE = 0.1  # and how long a mark waits for one of a finer grid
FINER = 3.0  # times
ROOMY = 0.83  # of the receiver's time: with more in use, it cannot afford to wait


class Due(NamedTuple):
    wait_s: float  # zero or less: now
    channel: int
    mark: int


class StreamedLevel(NamedTuple):
    """A level of a stream, and where it was measured."""

    level: TimedLevel
    distance_m: float


def phases_m(frequencies_hz: Sequence[int]) -> list[float]:
    """Where each channel's mark 0 lies: staggered, so that grids of like spacing never collide."""
    order = sorted(frequencies_hz, reverse=True)
    step_m = mark_spacing_m(order[0]) / len(order)
    return [order.index(frequency_hz) * step_m for frequency_hz in frequencies_hz]


class Marks:
    """Each channel's marks, every 0.8 λ. A mark is read once, before the next is due, or never."""

    def __init__(self, frequencies_hz: Sequence[int], start_m: float = 0.0) -> None:
        self._spacing_m = [mark_spacing_m(frequency_hz) for frequency_hz in frequencies_hz]
        self._phase_m = phases_m(frequencies_hz)
        self._before: dict[
            int, StreamedLevel
        ] = {}  # the last level ahead of each channel's next mark
        self._next = [
            max(0, math.ceil((start_m - phase_m) / spacing_m - 1e-6))
            for spacing_m, phase_m in zip(self._spacing_m, self._phase_m, strict=True)
        ]

    def passed(self, channel: int, distance_m: float) -> int:
        """The last mark at or before `distance_m`."""
        return math.floor((distance_m - self._phase_m[channel]) / self._spacing_m[channel])

    def due(self, distance_m: float, speed_ms: float, reading_s: Sequence[float]) -> Due:
        """The next reading for a moving vehicle. `reading_s` is how long each channel takes."""
        queue = []
        for channel, spacing_m in enumerate(self._spacing_m):
            mark = max(self._next[channel], self.passed(channel, distance_m))
            ahead_m = self._phase_m[channel] + mark * spacing_m - distance_m
            queue.append(Due(ahead_m / speed_ms, channel, mark))
        if len(queue) == 1:
            return queue[0]
        queue.sort()
        first = queue[0]
        start_s = max(self._best_start_s(queue, reading_s), self._earliest_s(first, speed_ms))
        # The first gives way to a mark that would expire behind it, which is then read early.
        free_s = max(start_s, 0.0) + reading_s[first.channel]
        latest_s, urgent = min((self._latest_s(due, speed_ms, reading_s), due) for due in queue)
        if urgent is not first and latest_s < free_s:
            return urgent._replace(wait_s=self._earliest_s(urgent, speed_ms))
        if self._gives_way(first, urgent, free_s, speed_ms, reading_s):
            return urgent._replace(wait_s=urgent.wait_s - self._slight_s(urgent, speed_ms))
        return first._replace(wait_s=start_s)

    def _gives_way(
        self, first: Due, other: Due, free_s: float, speed_ms: float, reading_s: Sequence[float]
    ) -> bool:
        """A short wait hardly shows on a wide grid, and keeps a much finer one even."""
        wide_m, fine_m = self._spacing_m[first.channel], self._spacing_m[other.channel]
        if wide_m < FINER * fine_m or free_s < other.wait_s + self._slight_s(other, speed_ms):
            return False
        load = speed_ms * sum(t_s / m for t_s, m in zip(reading_s, self._spacing_m, strict=True))
        return load < ROOMY and -first.wait_s * speed_ms < PATIENCE * wide_m

    def _slight_s(self, due: Due, speed_ms: float) -> float:
        return SLIGHT * self._spacing_m[due.channel] / speed_ms

    def _earliest_s(self, due: Due, speed_ms: float) -> float:
        return due.wait_s - EARLIEST * self._spacing_m[due.channel] / speed_ms

    def _latest_s(self, due: Due, speed_ms: float, reading_s: Sequence[float]) -> float:
        period_s = self._spacing_m[due.channel] / speed_ms
        return due.wait_s + LAST * period_s - reading_s[due.channel] / 2

    def _best_start_s(self, queue: list[Due], reading_s: Sequence[float]) -> float:
        """Marks that collide are read back to back, moved so that the wide grids give way most.

        This is the start that makes the sum of the squared shifts, each as a share of its own
        spacing, least: the first value of a weighted isotonic regression.
        """
        best_s, before_s, weighted_s, weights = math.inf, 0.0, 0.0, 0.0
        for wait_s, channel, _mark in queue:
            weight = self._spacing_m[channel] ** -2
            weighted_s, weights = weighted_s + weight * (wait_s - before_s), weights + weight
            best_s = min(best_s, weighted_s / weights)
            before_s += reading_s[channel]
        return best_s

    def nearest(self, new: StreamedLevel) -> Iterator[tuple[int, StreamedLevel]]:
        """The marks that a stream's next level settles, each with the level nearest to it.

        A level serves one mark. It lies at most half a spacing before it, or before the next.
        """
        channel = new.level.channel
        spacing_m, phase_m = self._spacing_m[channel], self._phase_m[channel]
        mark, passed = self._next[channel], self.passed(channel, new.distance_m)
        if (before := self._before.pop(channel, None)) and passed >= mark:
            mark_m = phase_m + mark * spacing_m
            if mark_m - before.distance_m <= min(spacing_m / 2, new.distance_m - mark_m):
                self._next[channel] = mark + 1
                yield mark, before
        if passed >= self._next[channel]:
            self._next[channel] = passed + 1
            yield passed, new
        else:
            self._before[channel] = new

    def take(self, channel: int, mark: int, distance_m: float) -> bool:
        """Whether a level measured at `distance_m` counts for `mark`, which is spent anyway."""
        fresh = mark >= self._next[channel]
        self._next[channel] = max(self._next[channel], mark + 1)
        return fresh and self.passed(channel, distance_m) <= mark
