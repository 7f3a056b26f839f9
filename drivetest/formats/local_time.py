"""Times that a file states with no zone."""

from datetime import UTC, datetime, timedelta, tzinfo

import numpy as np

from drivetest.formats.tables.moments import SECOND_NS
from drivetest.method.arrays import Ints

NO_TIME = int(np.iinfo(np.int64).min)  # NumPy's NaT
_QUARTER_NS = 900 * SECOND_NS  # zones change their offset only on a quarter of an hour
_STEP_BACK_NS = 600 * SECOND_NS
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class LocalClock:
    """Turns a file's local times into UTC, batch after batch.

    Of an hour that comes twice, the rows after the clock's step back are the second.
    """

    def __init__(self, zone: tzinfo | None) -> None:
        self._zone = zone
        self._last_ns = NO_TIME
        self._repeat_ns = NO_TIME  # where the latest step back landed

    def to_utc(self, local_ns: Ints) -> Ints:
        """With no zone, the times stay as they are."""
        known = local_ns != NO_TIME
        if self._zone is None or not known.any():
            return local_ns
        times_ns = local_ns[known]
        quarters = times_ns // _QUARTER_NS
        starts = np.flatnonzero(np.diff(quarters, prepend=quarters[0] - 1))
        distinct, index = np.unique(quarters[starts], return_inverse=True)
        offsets = np.array([self._offsets_ns(int(quarter)) for quarter in distinct])
        first, second = np.repeat(offsets[index], np.diff(starts, append=len(quarters)), axis=0).T
        if (twice := first > second).any():
            first = np.where(self._are_repeats(times_ns, twice), second, first)
        self._last_ns = int(times_ns[-1])
        utc_ns = local_ns.copy()
        utc_ns[known] = times_ns - first
        return utc_ns

    def _offsets_ns(self, quarter: int) -> list[int]:
        local = (_EPOCH + timedelta(minutes=15 * quarter)).replace(tzinfo=self._zone)
        offsets = (local.replace(fold=fold).utcoffset() or timedelta() for fold in (0, 1))
        return [round(offset.total_seconds()) * SECOND_NS for offset in offsets]

    def _are_repeats(self, times_ns: Ints, twice: np.ndarray) -> np.ndarray:
        repeats = np.zeros(len(times_ns), dtype=bool)
        for row in np.flatnonzero(twice):
            now_ns = int(times_ns[row])
            before_ns = int(times_ns[row - 1]) if row else self._last_ns
            if _STEP_BACK_NS < before_ns - now_ns <= 4 * _QUARTER_NS:
                self._repeat_ns = now_ns
            repeats[row] = abs(now_ns - self._repeat_ns) <= 8 * _QUARTER_NS
        return repeats


def iso_time(time_ns: int) -> str:
    """Such as 2024-06-15T10:15:00.000Z."""
    return f"{np.datetime64((time_ns + 500_000) // 1_000_000, 'ms')}Z"
