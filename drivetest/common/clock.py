"""The clock that logging runs on: the computer's, or a virtual one for demos and tests."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from typing import Protocol

from drivetest.common.language import _
from drivetest.common.pauses import NO_PAUSE, Pause, heartbeat
from drivetest.common.priority import comes_first


class Clock(Protocol):
    def now_s(self) -> float:
        """Seconds that never step, from an arbitrary zero."""

    def utc_s(self) -> float:
        """The computer's own idea of Unix time, which may be wrong and may step."""

    def sleep(self, duration_s: float) -> None: ...

    def spin_until(self, wake_s: float) -> None:
        """A short wait that must end on time."""

    def last_pause(self) -> Pause:
        """When the computer last stood still. Watching begins with the first call."""

    def start(self, work: Callable[[], None]) -> threading.Event:
        """Do `work` while time goes on. The event is set when it has ended."""

    def kept_running(self, warn: Callable[[str], None]) -> AbstractContextManager[None]:
        """Inside this, time does not stand still; or else `warn` is told."""


class SystemClock:
    """perf_counter, which all processes share. `monotonic` ticks every 15.6 ms on Windows."""

    def now_s(self) -> float:
        return time.perf_counter()

    def utc_s(self) -> float:
        return time.time()

    def sleep(self, duration_s: float) -> None:
        if duration_s > 0:
            time.sleep(duration_s)

    def spin_until(self, wake_s: float) -> None:
        if comes_first.is_set():
            self.sleep(wake_s - time.perf_counter())
        while time.perf_counter() < wake_s:
            pass

    def last_pause(self) -> Pause:
        return heartbeat().last_pause()

    def start(self, work: Callable[[], None]) -> threading.Event:
        ended = threading.Event()

        def run() -> None:
            try:
                work()
            finally:
                ended.set()

        threading.Thread(target=run, daemon=True).start()
        return ended

    @contextmanager
    def kept_running(self, warn: Callable[[str], None]) -> Iterator[None]:
        """The screen stays on too: under Modern Standby, Windows sleeps when that goes off."""
        from wakepy import keep

        with ExitStack() as stack:
            held = False
            for mode in (keep.running, keep.presenting):
                with suppress(Exception):  # each desktop fails in its own way; none stops a drive
                    stack.enter_context(mode(on_fail="error"))
                    held = True
            if not held:
                warn(_("Cannot keep this computer from sleeping. Turn its sleep off for the run."))
            yield


class VirtualClock:
    """Moves only when somebody sleeps. With `pace`, that many of its seconds take a real one."""

    def __init__(self, start_utc_s: float = 0.0, pace: float | None = None) -> None:
        self._now_s = 0.0
        self._start_utc_s = start_utc_s
        self._pace = pace
        self._real_start_s: float | None = None
        self._pause = NO_PAUSE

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

    def spin_until(self, wake_s: float) -> None:
        self.sleep(wake_s - self._now_s)

    def pause(self, duration_s: float) -> None:
        """Play a computer that stands still."""
        self._pause = Pause(self._now_s, self._now_s + duration_s, duration_s)
        self._now_s += duration_s

    def last_pause(self) -> Pause:
        return self._pause

    def start(self, work: Callable[[], None]) -> threading.Event:
        work()  # this clock would run on past a thread
        ended = threading.Event()
        ended.set()
        return ended

    def kept_running(self, warn: Callable[[str], None]) -> AbstractContextManager[None]:
        return nullcontext()
