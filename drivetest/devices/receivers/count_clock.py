"""Timing the items of a stream by their count, as they arrive late and in bunches."""

from collections import deque
from statistics import median

from drivetest.common.pauses import heartbeat

WINDOW_S = 3.0
LATE_S, BACKLOG_S = 0.05, 0.5


class CountClock:
    """Nothing arrives before it was measured, so the promptest recent arrival sets the clock."""

    def __init__(self, period_s: float | None = None) -> None:
        """Without a known time from one item to the next, that is measured too."""
        self._known_s, self._heart = period_s, heartbeat()
        self._arrivals: deque[tuple[int, float]] = deque()
        self.period_s = period_s or 0.0
        self.zero_s = 0.0  # when item 0 began

    def arrived(self, count: int, t_s: float) -> bool:
        """`count` items have come by now. Tells whether the clock runs yet."""
        arrivals = self._arrivals
        overdue = len(arrivals) >= 4 and t_s - self.time_s(count) > LATE_S
        if overdue and abs(t_s - self._heart.last_pause().end_s) < BACKLOG_S:
            return True  # it waited in a buffer while the computer paused, and tells no time
        arrivals.append((count, t_s))
        while len(arrivals) > 4 and arrivals[0][1] < t_s - WINDOW_S:
            arrivals.popleft()
        if self._known_s is None and len(arrivals) >= 4:
            early, late = list(arrivals), list(arrivals)[len(arrivals) // 2 :]
            self.period_s = median(
                (b[1] - a[1]) / (b[0] - a[0]) for a, b in zip(early, late, strict=False)
            )
        self.zero_s = min(at_s - n * self.period_s for n, at_s in arrivals)
        return self.period_s > 0

    def lost_count(self) -> None:
        """An unknown number of items went missing."""
        self._arrivals.clear()

    def time_s(self, count: float) -> float:
        return self.zero_s + count * self.period_s
