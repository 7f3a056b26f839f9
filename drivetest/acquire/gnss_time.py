"""Tying GNSS time to the logger's clock."""

import math

from drivetest.common.language import _
from drivetest.formats.nmea_sentences import DAY_S

ROLLOVER_S = 1024 * 7 * DAY_S
DRIFT = 2e-4  # more than any computer's crystal is off
RELEARN_AFTER_S, RELEARN_FOR_S = 5.0, 2.5


class EpochClock:
    """Finds when each epoch was on the logger's clock, however late its sentences came.

    No sentence comes early, so the least delayed one so far shows the offset of the two clocks.
    """

    def __init__(self, latency_s: float) -> None:
        self._latency_s = latency_s
        self._offset_s = self._new_offset_s = -math.inf
        self._utc_s = self._arrived_s = -math.inf
        self._relearned_s = math.inf

    @property
    def known(self) -> bool:
        return math.isfinite(self._offset_s)

    def learn(self, utc_s: float, arrived_s: float) -> None:
        silent_s, seen_s = arrived_s - self._arrived_s, utc_s - arrived_s + self._latency_s
        if utc_s < self._utc_s - 0.5:  # the receiver has set its clock back
            self._offset_s = self._new_offset_s = -math.inf
        elif silent_s > RELEARN_AFTER_S:
            # It may have done so unheard. But what comes first may have waited in a buffer.
            self._new_offset_s, self._relearned_s = -math.inf, arrived_s + RELEARN_FOR_S
        self._offset_s = max(seen_s, self._offset_s - DRIFT * silent_s)
        self._new_offset_s = max(seen_s, self._new_offset_s)
        if arrived_s >= self._relearned_s:
            self._offset_s, self._relearned_s = self._new_offset_s, math.inf
        self._utc_s, self._arrived_s = utc_s, arrived_s

    def clock_s(self, utc_s: float) -> float:
        return utc_s - self._offset_s

    def utc_s(self, clock_s: float) -> float:
        return clock_s + self._offset_s


def date_shift_s(utc_s: float, computer_utc_s: float, *, dated: bool) -> tuple[float, str | None]:
    """What to add to a live receiver's time to give it the right date, and why."""
    behind_s = computer_utc_s - utc_s
    if not dated:
        reason = _("The GNSS receiver sends no date, so the computer's is used. Turn its RMC on.")
        return round(behind_s / DAY_S) * DAY_S, reason
    shift_s = round(behind_s / ROLLOVER_S) * ROLLOVER_S
    if shift_s and abs(behind_s - shift_s) < 2 * DAY_S:
        weeks = abs(shift_s) // (7 * DAY_S)
        if shift_s > 0:
            return shift_s, _(
                "The GNSS date is {weeks} weeks behind (week rollover). It is corrected.",
                weeks=weeks,
            )
        return shift_s, _(
            "The GNSS date is {weeks} weeks ahead (week rollover). It is corrected.", weeks=weeks
        )
    return 0.0, None
