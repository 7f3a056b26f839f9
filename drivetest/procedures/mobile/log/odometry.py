"""Choosing what measures the distance: GNSS while the fix is good, else the odometer."""

import math

from drivetest.acquire.position import Epoch
from drivetest.devices.vehicle.feed import Count, WheelSpeed
from drivetest.formats.fixes import FASTEST_MS, POSITION_NOISE_M, distance_m
from drivetest.method.flags import Flag
from drivetest.method.track import DISTANCE_TOLERANCE, fix_gap_s
from drivetest.procedures.mobile.log.reckoner import Reckoner
from drivetest.procedures.mobile.log.speed import Estimate, PositionSpeed, SpeedTrack
from drivetest.procedures.mobile.log.wheel import Wheel, WheelScale
from drivetest.store.streams import FIX_AFTER_JUMP, FIX_ESTIMATED

SLOW_FIX_S = 0.3  # from here on, a pulse counter knows the speed between fixes better
LONGEST_GAP_M = 100_000.0
CREPT_M = 100.0  # this far from where it stopped, a receiver's speed of 0 is not believed


class Odometry:
    """A pure state machine. Give it each update in order of time, and call `advance` to then."""

    def __init__(self, start_m: float, wheel: Wheel | None, *, has_gnss: bool) -> None:
        self.reckoner = Reckoner(start_m)
        self.wheel, self.wheel_scale = wheel, WheelScale()
        self.limit_ms = math.inf
        self.started = False
        self.lead: Estimate | None = None  # what the reckoner follows; None in a gap
        self.flags = 0
        self._has_gnss = has_gnss
        self._gnss, self._positions = SpeedTrack(baseline_s=0.4), PositionSpeed()
        self._slow_fix = self._speed_is_dead = self._slept = False
        self._stated_speed_s = -math.inf
        self._fix: Epoch | None = None
        self._known: tuple[Epoch, float] | None = None  # a fix, and the reckoned distance there
        self._stopped_at: Epoch | None = None
        self._wheel_m: float | None = None  # where the odometer stood when it last led
        self._now_s, self._decide_s = -math.inf, -math.inf

    def on_epoch(self, epoch: Epoch, interval_s: float) -> None:
        if epoch.state == FIX_ESTIMATED:
            return
        gap_s, self._slow_fix = fix_gap_s(interval_s), interval_s > SLOW_FIX_S
        measured = self._speed_of(epoch, gap_s)
        if measured and self._gnss.add(
            *measured, steady_s=epoch.t_s + 1.5 * interval_s, until_s=epoch.t_s + gap_s
        ):
            self._decide_s = -math.inf
            wheel = self.wheel and self.wheel.latest
            if self._gnss.latest and wheel and wheel.until_s > epoch.t_s:
                self.wheel_scale.compare(self._gnss.latest, wheel)
        if epoch.good:
            last, self._fix = self._fix, epoch
            if last and epoch.utc_s - last.utc_s > epoch.t_s - last.t_s + gap_s:
                self._slept, self._decide_s = True, -math.inf
            self._notice_creeping(epoch)

    def on_wheel(self, update: Count | WheelSpeed) -> None:
        if self.wheel and self.wheel.add(update):
            self._decide_s = -math.inf

    def advance(self, now_s: float) -> bool:
        """Whether the lead or the flags may have changed."""
        now_s = self._now_s = max(now_s, self._now_s)
        if now_s < self._decide_s:
            return False
        lead, source, flags = self._choose(now_s)
        if self._slept or (lead and not flags and self._fell_short()):
            self.reckoner.halt(now_s)  # a gap, which the next call steps over
            self.lead, self.flags, self._slept = None, Flag.DISTANCE.value, False
            return True
        if lead is None:
            self.reckoner.halt(now_s)
        elif lead != self.lead:
            if self.lead is None or now_s > self.lead.until_s + 0.05:
                self.reckoner.halt(now_s, self._unseen_m(now_s, lead, flags))
            self.reckoner.follow(now_s, lead, source, self.limit_ms)
            self.started = True
        self.lead, self.flags = lead, flags
        self._decide_s = lead.until_s if lead else math.inf
        fix = None if self._known and self._known[0] is self._fix else self._fix
        if lead and fix and not flags and self._stopped_at in (None, fix):
            self._known = (fix, self.reckoner.at(now_s)[0] - lead.speed_ms * (now_s - fix.t_s))
        if lead and flags & Flag.ODOMETER:
            self._wheel_m = lead.at(now_s)[0] - self.reckoner.at(now_s)[0]
        return True

    def _speed_of(self, epoch: Epoch, gap_s: float) -> tuple[float, float] | None:
        """The Doppler speed, which a wild position does not spoil; else that of the positions."""
        derived, speed_ms = None, epoch.fix.speed_ms
        if epoch.good:
            follows = self._fix is not None and epoch.t_s - self._fix.t_s <= gap_s
            follows = follows and epoch.state != FIX_AFTER_JUMP
            derived = self._positions.add(epoch.t_s, epoch.fix, follows=follows)
        if speed_ms is not None and (1 if self._speed_is_dead else -1) < speed_ms <= FASTEST_MS:
            self._stated_speed_s, self._speed_is_dead = epoch.t_s, False
            return epoch.t_s, speed_ms
        # One epoch that lost its RMC is no reason to change the method.
        return derived if epoch.t_s - self._stated_speed_s > gap_s / 2 else None

    def _notice_creeping(self, epoch: Epoch) -> None:
        stands = self._gnss.latest is not None and not self._gnss.latest.speed_ms
        if not stands or epoch.state == FIX_AFTER_JUMP or self.lead is None:
            self._stopped_at = None
        elif self._stopped_at is None:
            self._stopped_at = epoch
        elif not self._speed_is_dead and distance_m(self._stopped_at.fix, epoch.fix) > CREPT_M:
            self._speed_is_dead, self._stated_speed_s = True, -math.inf
            self._gnss, self._decide_s = SpeedTrack(baseline_s=0.4), -math.inf

    def _choose(self, now_s: float) -> tuple[Estimate | None, object, int]:
        gnss, wheel, scale = self._gnss.latest, self.wheel and self.wheel.latest, self.wheel_scale
        if gnss and gnss.until_s <= now_s:
            gnss = None
        waiting = self._has_gnss and self._fix is None
        if self.wheel and wheel and wheel.until_s > now_s and not scale.failed and not waiting:
            finer = self.wheel.counts_pulses and scale.learned and scale.agrees
            if not gnss or (self._slow_fix and (finer or wheel.t_s > gnss.steady_s)):
                source = ("wheel", wheel.spell, scale.scale)
                return wheel.scaled(scale.scale), source, 0 if gnss else Flag.ODOMETER.value
        return (gnss, ("gnss", gnss.spell), 0) if gnss else (None, None, Flag.DISTANCE.value)

    def _fell_short(self) -> bool:
        """Whether the fix is back, far beyond where the odometer has brought the distance."""
        if not (self.flags & Flag.ODOMETER and self._known and self._fix):
            return False
        known, known_m = self._known
        reckoned_m = self.reckoner.at(self._now_s)[0] - known_m
        farthest_m = POSITION_NOISE_M + (1 + DISTANCE_TOLERANCE) * reckoned_m
        return distance_m(known.fix, self._fix.fix) > farthest_m

    def _unseen_m(self, now_s: float, lead: Estimate, flags: int) -> float:
        """The road that passed while nothing measured it: at least the straight line."""
        reckoned_m = self.reckoner.at(now_s)[0]
        if flags & Flag.ODOMETER:  # a counter went on counting while nobody listened
            if self._has_gnss or self._wheel_m is None:
                return 0.0
            unseen_m = lead.at(now_s)[0] - self._wheel_m - reckoned_m
        elif self._known and self._fix:
            known, known_m = self._known
            since_m = lead.speed_ms * (now_s - max(self._fix.t_s, lead.t_s))
            unseen_m = distance_m(known.fix, self._fix.fix) + since_m - (reckoned_m - known_m)
        else:
            return 0.0
        wander = unseen_m < POSITION_NOISE_M and not lead.speed_ms
        return 0.0 if wander else min(max(unseen_m, 0.0), LONGEST_GAP_M)
