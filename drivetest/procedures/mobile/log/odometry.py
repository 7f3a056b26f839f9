"""The dead-reckoned distance: by GNSS while the fix is good, else by the odometer."""

import math
from collections import deque

from drivetest.acquire.position import Epoch
from drivetest.devices.vehicle.feed import Count, WheelSpeed
from drivetest.formats.fixes import FASTEST_MS, POSITION_NOISE_M, distance_m
from drivetest.method.flags import Flag
from drivetest.method.track import DISTANCE_TOLERANCE, fix_gap_s
from drivetest.procedures.mobile.log.speed import Estimate, PositionSpeed, SpeedTrack
from drivetest.procedures.mobile.log.wheel import Wheel, WheelScale
from drivetest.store.streams import FIX_AFTER_JUMP, FIX_ESTIMATED

# Distance that the extrapolation got wrong is made up slowly, so that spacing hardly suffers.
CATCH_UP_S = 2.0
MOST_GAIN = 0.03
MOST_OWED_M = 10.0
BELOW_LIMIT = 0.97
LEGS_KEPT = 400  # a streaming receiver's levels are placed on legs that have passed
SLOW_FIX_S = 0.3  # from here on, a pulse counter knows the speed between fixes better
LONGEST_GAP_M = 100_000.0
CREPT_M = 100.0  # this far from where it stopped, a receiver's speed of 0 is not believed


class Reckoner:
    def __init__(self, start_m: float) -> None:
        self._legs = deque([_halted(-math.inf, start_m)], maxlen=LEGS_KEPT)
        self._source: object = None
        self._offset_m = 0.0

    def at(self, t_s: float) -> tuple[float, float]:
        """Distance and speed."""
        leg = self._legs[-1]
        if t_s < leg.t_s:
            leg = next((old for old in reversed(self._legs) if old.t_s <= t_s), self._legs[0])
        if leg.t_s <= t_s < leg.until_s:
            return leg.at(t_s)
        return leg.at(leg.until_s)[0] if t_s >= leg.t_s and leg.speed_ms else leg.distance_m, 0.0

    def follow(self, now_s: float, estimate: Estimate, source: object, limit_ms: float) -> None:
        """Go on from `now_s` as `estimate` says. `source` changes whenever its scale does."""
        reckoned_m = self.at(now_s)[0]
        source_m, speed_ms = estimate.at(now_s)
        if source != self._source:
            self._source, self._offset_m = source, reckoned_m - source_m
        owed_m = _within(source_m + self._offset_m - reckoned_m, MOST_OWED_M)
        self._offset_m = reckoned_m + owed_m - source_m
        if speed_ms < 1e-3:
            self._legs.append(_halted(now_s, reckoned_m))
            return
        gain = 1 + _within(owed_m / (speed_ms * CATCH_UP_S), MOST_GAIN)
        # A guess must not outrun the receiver while the vehicle was measured within the limit.
        lawful = estimate.speed_ms <= limit_ms
        top_ms = max(estimate.speed_ms, BELOW_LIMIT * limit_ms) if lawful else math.inf
        speed_ms, acceleration_ms2 = min(speed_ms * gain, top_ms), estimate.acceleration_ms2 * gain
        steady_s = max(estimate.steady_s, now_s)
        if acceleration_ms2 > 0:
            steady_s = min(steady_s, now_s + (top_ms - speed_ms) / acceleration_ms2)
        self._legs.append(
            Estimate(now_s, reckoned_m, speed_ms, acceleration_ms2, steady_s, estimate.until_s, 0)
        )

    def halt(self, now_s: float, unseen_m: float = 0.0) -> None:
        """Stand, after road that nothing measured. Its marks are passed over, never made up."""
        self._legs.append(_halted(now_s, self.at(now_s)[0] + unseen_m))
        self._source = None


def _halted(t_s: float, distance_m: float) -> Estimate:
    return Estimate(t_s, distance_m, 0.0, 0.0, t_s, t_s, 0)


def _within(value: float, most: float) -> float:
    return max(-most, min(value, most))


class Odometry:
    """A pure state machine. Give it each update in order of time, and call `advance` to then."""

    def __init__(self, start_m: float, wheel: Wheel | None, *, has_gnss: bool) -> None:
        self.reckoner = Reckoner(start_m)
        self.wheel, self.wheel_scale = wheel, WheelScale()
        self.limit_ms = math.inf
        self.started = False
        self.estimate: Estimate | None = None  # what the reckoner follows; None in a gap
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
        """Whether the estimate or the flags may have changed."""
        now_s = self._now_s = max(now_s, self._now_s)
        if now_s < self._decide_s:
            return False
        estimate, source, flags = self._choose(now_s)
        if self._slept or (estimate and not flags and self._fell_short()):
            self.reckoner.halt(now_s)  # a gap, which the next call steps over
            self.estimate, self.flags, self._slept = None, Flag.DISTANCE.value, False
            return True
        if estimate is None:
            self.reckoner.halt(now_s)
        elif estimate != self.estimate:
            if self.estimate is None or now_s > self.estimate.until_s + 0.05:
                self.reckoner.halt(now_s, self._unseen_m(now_s, estimate, flags))
            self.reckoner.follow(now_s, estimate, source, self.limit_ms)
            self.started = True
        self.estimate, self.flags = estimate, flags
        self._decide_s = estimate.until_s if estimate else math.inf
        fix = None if self._known and self._known[0] is self._fix else self._fix
        if estimate and fix and not flags and self._stopped_at in (None, fix):
            self._known = (fix, self.reckoner.at(now_s)[0] - estimate.speed_ms * (now_s - fix.t_s))
        if estimate and flags & Flag.ODOMETER:
            self._wheel_m = estimate.at(now_s)[0] - self.reckoner.at(now_s)[0]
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
        if not stands or epoch.state == FIX_AFTER_JUMP or self.estimate is None:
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
                source = ("wheel", wheel.segment, scale.scale)
                return wheel.scaled(scale.scale), source, 0 if gnss else Flag.ODOMETER.value
        return (gnss, ("gnss", gnss.segment), 0) if gnss else (None, None, Flag.DISTANCE.value)

    def _fell_short(self) -> bool:
        """Whether the fix is back, far beyond where the odometer has brought the distance."""
        if not (self.flags & Flag.ODOMETER and self._known and self._fix):
            return False
        known, known_m = self._known
        reckoned_m = self.reckoner.at(self._now_s)[0] - known_m
        farthest_m = POSITION_NOISE_M + (1 + DISTANCE_TOLERANCE) * reckoned_m
        return distance_m(known.fix, self._fix.fix) > farthest_m

    def _unseen_m(self, now_s: float, estimate: Estimate, flags: int) -> float:
        """The road that passed while nothing measured it: at least the straight line."""
        reckoned_m = self.reckoner.at(now_s)[0]
        if flags & Flag.ODOMETER:  # a counter went on counting while nobody listened
            if self._has_gnss or self._wheel_m is None:
                return 0.0
            unseen_m = estimate.at(now_s)[0] - self._wheel_m - reckoned_m
        elif self._known and self._fix:
            known, known_m = self._known
            since_m = estimate.speed_ms * (now_s - max(self._fix.t_s, estimate.t_s))
            unseen_m = distance_m(known.fix, self._fix.fix) + since_m - (reckoned_m - known_m)
        else:
            return 0.0
        wander = unseen_m < POSITION_NOISE_M and not estimate.speed_ms
        return 0.0 if wander else min(max(unseen_m, 0.0), LONGEST_GAP_M)
