"""Where the logger is now, and GNSS time on its clock. An old fix never passes for a fresh one."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from statistics import median

from drivetest.common.clock import Clock
from drivetest.common.errors import DeviceError, InputError
from drivetest.common.language import N_, _
from drivetest.common.pauses import AFTER_A_PAUSE
from drivetest.devices.vehicle.feed import Feed, Trouble
from drivetest.devices.vehicle.opening import open_gnss
from drivetest.formats.fixes import Fix, JumpScreen, NoFix
from drivetest.formats.nmea import DAY_S
from drivetest.method.track import fix_gap_s
from drivetest.simulator.replay import open_replay
from drivetest.store import streams
from drivetest.store.status import DeviceStatus
from drivetest.survey.vehicle import Gnss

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


_STATES = {"good": streams.FIX_GOOD, "wild": streams.FIX_WILD, "after_jump": streams.FIX_AFTER_JUMP}
_QUALITIES = {2: N_("differential fix"), 4: N_("RTK fix"), 5: N_("RTK float fix")}


@dataclass(frozen=True, slots=True)
class Epoch:
    t_s: float  # on the logger's clock
    utc_s: float
    fix: Fix
    state: int  # a FIX_ value of the journal

    @property
    def good(self) -> bool:
        return self.state in (streams.FIX_GOOD, streams.FIX_AFTER_JUMP)


class PositionWatch:
    """Follows a GNSS feed. Call `update` often; the rest describes that moment."""

    def __init__(
        self, feed: Feed, settings: Gnss, clock: Clock, say: Callable[[str], None]
    ) -> None:
        self.feed = feed
        self.interval_s = 1.0
        self.last_good: Epoch | None = None
        self.void = False  # the receiver's last word was that it has no satellite fix
        self._clock, self._say = clock, say
        self._replayed = settings.kind == "replay"
        self._epochs, self._screen = EpochClock(settings.latency_s), JumpScreen()
        self._intervals_s: deque[float] = deque(maxlen=9)
        self._previous: Epoch | None = None
        self._trouble: str | None = None
        self._date_warning: str | None = None

    @classmethod
    def open(cls, settings: Gnss, clock: Clock, say: Callable[[str], None]) -> "PositionWatch":
        try:
            feed = (open_replay if settings.kind == "replay" else open_gnss)(settings, clock)
        except DeviceError as error:
            raise InputError(f"[gnss] {error}") from None
        return cls(feed, settings, clock, say)

    def close(self) -> None:
        self.feed.close()

    def update(self) -> list[Epoch]:
        """Take in what has come, and give the new epochs."""
        fixes = []
        for update in self.feed.poll():
            if isinstance(update, Fix):
                fixes.append(self._dated(update))
                self.void, self._trouble = update.estimated, None
            elif isinstance(update, NoFix):
                self.void, self._trouble = True, None
            elif isinstance(update, Trouble):
                self._trouble = update.detail
        # A backlog comes in one go, and only its newest epoch shows how old the others are.
        for fix in fixes:
            self._epochs.learn(fix.utc_s or 0.0, fix.arrived_s)
        return [self._place(fix) for fix in fixes]

    @property
    def gap_s(self) -> float:
        return fix_gap_s(self.interval_s)

    @property
    def fresh(self) -> Epoch | None:
        """The latest good fix, unless it is too old to be the present position."""
        last = self.last_good
        too_old = last is None or self._clock.now_s() - last.t_s > self.gap_s
        return None if too_old or self.void else last

    def utc_s(self, t_s: float | None = None) -> float:
        """GNSS time now, or at `t_s`; the computer's until the first fix."""
        now_s = self._clock.now_s()
        t_s = now_s if t_s is None else t_s
        return self._epochs.utc_s(t_s) if self._epochs.known else self._clock.utc_s() + t_s - now_s

    def status(self) -> DeviceStatus:
        if epoch := self.fresh:
            fix = epoch.fix
            parts = [_(_QUALITIES.get(fix.quality or 1, N_("fix")))]
            if self._intervals_s:
                parts.append(f"{1 / self.interval_s:.3g} Hz")
            if fix.satellites:
                parts.append(_("{count} satellites", count=fix.satellites))
            if fix.hdop:
                parts.append(f"HDOP {fix.hdop:.1f}")
            return DeviceStatus("gnss", "good", ", ".join(parts))
        if self.last_good is None and not self._trouble:
            return DeviceStatus("gnss", "warning", _("Waiting for the first fix."))
        if not (self._trouble or self.void) and self._clock.last_pause().settling(
            self._clock.now_s()
        ):
            return DeviceStatus("gnss", "warning", _(AFTER_A_PAUSE))
        return DeviceStatus("gnss", "fault", self._trouble or self._why_lost())

    def _why_lost(self) -> str:
        previous = self._previous
        arriving = previous and self._clock.now_s() - previous.fix.arrived_s < self.gap_s / 2
        if self.void or not (previous and arriving):
            return _("No fix.")
        if not previous.good:
            return _("The position does not follow the speed.")
        return _("The fixes come late. Raise the baud rate, or turn other sentences off.")

    def _dated(self, fix: Fix) -> Fix:
        utc_s = fix.utc_s or 0.0
        if self._replayed and fix.dated:
            return fix  # an old log keeps its own dates
        shift_s, warning = date_shift_s(utc_s, self._clock.utc_s(), dated=fix.dated)
        if self._epochs.known and not fix.dated:
            shift_s, _same = date_shift_s(utc_s, self.utc_s(), dated=False)
        # The first epoch may merely have lost its RMC to the opening of the port.
        if warning and warning != self._date_warning and (fix.dated or self._previous):
            self._date_warning = warning
            self._say(warning)
        return replace(fix, utc_s=utc_s + shift_s) if shift_s else fix

    def _place(self, fix: Fix) -> Epoch:
        utc_s, previous = fix.utc_s or 0.0, self._previous
        state = streams.FIX_ESTIMATED if fix.estimated else _STATES[self._screen.judge(fix)]
        t_s = min(self._epochs.clock_s(utc_s), fix.arrived_s)
        t_s = max(t_s, previous.t_s + 1e-3 if previous else -math.inf)
        last = self.last_good
        if last and state == streams.FIX_GOOD and utc_s - last.utc_s > t_s - last.t_s + self.gap_s:
            state = streams.FIX_AFTER_JUMP  # the computer slept, and its clock with it
        if previous and utc_s > previous.utc_s:
            self._intervals_s.append(utc_s - previous.utc_s)
            self.interval_s = median(self._intervals_s)
        epoch = self._previous = Epoch(t_s, utc_s, fix, state)
        if epoch.good:
            self.last_good = epoch
        return epoch
