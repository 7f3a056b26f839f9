"""From measured speeds to an estimate of motion that can be carried forward."""

from collections import deque
from typing import NamedTuple

from drivetest.formats.fixes import Fix, distance_m
from drivetest.method.track import STANDSTILL_MS

STOPPED_MS = 0.3  # below STANDSTILL_MS, so that a crawl does not flicker
HARDEST_MS2 = 10.0  # an emergency stop
SPEED_NOISE_MS = 1.5
POSITION_BASELINE_S = 0.9
PARKED_WITHIN_M, PARKED_FOR_S = 3.0, 4.0
JITTER_M, BRAKED_FROM_M = 1.3, 8.0


class Estimate(NamedTuple):
    """How one source saw the vehicle move at t_s."""

    t_s: float
    distance_m: float  # on the source's own scale
    speed_ms: float
    acceleration_ms2: float
    steady_s: float  # when the acceleration is taken to have ended
    until_s: float  # when this is too old to go by
    segment: int  # rises after each gap, across which distance_m means nothing

    def at(self, t_s: float) -> tuple[float, float]:
        """Distance and speed."""
        ramp_s = min(t_s, self.steady_s) - self.t_s
        if self.acceleration_ms2 < 0:
            ramp_s = min(ramp_s, self.speed_ms / -self.acceleration_ms2)
        speed_ms = self.speed_ms + self.acceleration_ms2 * ramp_s
        ramp_m = (self.speed_ms + speed_ms) / 2 * ramp_s
        return self.distance_m + ramp_m + speed_ms * (t_s - self.t_s - ramp_s), speed_ms

    def scaled(self, scale: float) -> "Estimate":
        return self._replace(
            distance_m=self.distance_m * scale,
            speed_ms=self.speed_ms * scale,
            acceleration_ms2=self.acceleration_ms2 * scale,
        )


class SpeedTrack:
    """One source's speeds. It gates standstill, and drops a spike unless the next speed agrees."""

    def __init__(self, baseline_s: float) -> None:
        self.latest: Estimate | None = None
        self._baseline_s = baseline_s  # over which acceleration is taken; longer for noisy speeds
        self._speeds: deque[tuple[float, float]] = deque()
        self._spike: tuple[float, float] | None = None

    def add(
        self,
        t_s: float,
        speed_ms: float,
        *,
        steady_s: float,
        until_s: float,
        distance_m: float | None = None,
    ) -> bool:
        """Whether the speed was taken. Without `distance_m`, the speeds are integrated."""
        last = self.latest
        if last and t_s <= last.t_s:
            return False
        follows = last is not None and t_s <= last.until_s
        if last and follows and not _possible((last.t_s, last.speed_ms), (t_s, speed_ms)):
            spike, self._spike = self._spike, (t_s, speed_ms)
            if spike is None or not _possible(spike, self._spike):
                return False
            self._speeds.clear()
        self._spike = None
        if speed_ms < (STOPPED_MS if last and last.speed_ms else STANDSTILL_MS):
            speed_ms = 0.0
        if not follows:
            self._speeds.clear()
        if distance_m is None:
            distance_m = last.distance_m if last else 0.0
            if last and follows:
                distance_m += (last.speed_ms + speed_ms) / 2 * (t_s - last.t_s)
        segment = last.segment + (not follows) if last else 0
        acceleration_ms2 = self._acceleration_ms2(t_s, speed_ms)
        self.latest = Estimate(
            t_s, distance_m, speed_ms, acceleration_ms2, steady_s, until_s, segment
        )
        return True

    def _acceleration_ms2(self, t_s: float, speed_ms: float) -> float:
        speeds = self._speeds
        speeds.append((t_s, speed_ms))
        while len(speeds) > 2 and t_s - speeds[1][0] >= self._baseline_s:
            speeds.popleft()
        if len(speeds) < 2 or not speed_ms:
            return 0.0
        return (speed_ms - speeds[0][1]) / max(t_s - speeds[0][0], self._baseline_s)


def _possible(start: tuple[float, float], end: tuple[float, float]) -> bool:
    return abs(end[1] - start[1]) <= SPEED_NOISE_MS + HARDEST_MS2 * (end[0] - start[0])


class PositionSpeed:
    """Speed from positions, for a receiver that sends none. Wander on the spot is standstill."""

    def __init__(self) -> None:
        self._fixes: deque[tuple[float, Fix]] = deque()

    def add(self, t_s: float, fix: Fix, *, follows: bool) -> tuple[float, float] | None:
        """A speed and the time at which it held, once there is a baseline."""
        fixes = self._fixes
        if not follows:
            fixes.clear()
        fixes.append((t_s, fix))
        while len(fixes) > 2 and t_s - fixes[1][0] >= PARKED_FOR_S:
            fixes.popleft()
        start = next((old for old in reversed(fixes) if t_s - old[0] >= POSITION_BASELINE_S), None)
        if start is None:
            return None
        moved_m = distance_m(start[1], fix)
        if moved_m < JITTER_M and distance_m(fixes[0][1], fix) > BRAKED_FROM_M:
            while fixes[0] is not start:  # it has just stopped: the way there is no motion now
                fixes.popleft()
        parked = max(moved_m, distance_m(fixes[0][1], fix)) < PARKED_WITHIN_M
        return (start[0] + t_s) / 2, 0.0 if parked else moved_m / (t_s - start[0])
