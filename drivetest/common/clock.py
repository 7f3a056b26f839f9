"""The clock that logging runs on: the computer's, or a virtual one for demos and tests."""

import time
from typing import Protocol


class Clock(Protocol):
    def now_s(self) -> float:
        """Seconds that never step, from an arbitrary zero."""

    def utc_s(self) -> float:
        """The computer's own idea of Unix time, which may be wrong and may step."""

    def sleep(self, duration_s: float) -> None: ...


class SystemClock:
    """perf_counter, which all processes share. `monotonic` ticks every 15.6 ms on Windows."""

    def now_s(self) -> float:
        return time.perf_counter()

    def utc_s(self) -> float:
        return time.time()

    def sleep(self, duration_s: float) -> None:
        if duration_s > 0:
            time.sleep(duration_s)


class VirtualClock:
    """Moves only when somebody sleeps. With `pace`, that many of its seconds take a real one."""

    def __init__(self, start_utc_s: float = 0.0, pace: float | None = None) -> None:
        self._now_s = 0.0
        self._start_utc_s = start_utc_s
        self._pace = pace
        self._real_start_s: float | None = None

    def now_s(self) -> float:
        return self._now_s

    def utc_s(self) -> float:
        return self._start_utc_s + self._now_s

    def sleep(self, duration_s: float) -> None:
        self._now_s += max(duration_s, 0.0)
        if self._pace:
            real_s = time.perf_counter() - self._now_s / self._pace
            if self._real_start_s is None:
                self._real_start_s = real_s
            time.sleep(max(0.0, self._real_start_s - real_s))
