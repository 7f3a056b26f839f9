"""An odometer's motion: from pulse counts or OBD speeds, with its scale learned against GNSS."""

import math
from collections import deque
from statistics import median

from drivetest.devices.vehicle.feed import Count, WheelSpeed
from drivetest.formats.fixes import FASTEST_MS
from drivetest.method.track import STANDSTILL_MS, fix_gap_s
from drivetest.procedures.mobile.log.speed import HARDEST_MS2, Estimate, SpeedTrack

# Where counters wrap around: binary, signed or not, and decimal.
MODULI = sorted(
    [2**bits for bits in (8, 10, 12, 15, 16, 24, 31, 32)] + [10**n for n in range(3, 11)]
)
WINDOW_S = (0.3, 1.0)  # over which counts give a speed: at least, at most
WINDOW_PULSES = 40
UPDATE_EVERY_S = 0.095
LONGEST_FILL_S = 2.5

BLOCK_M = 50.0
BLOCKS_KEPT = 100
COMPARE_FROM_MS = 3.0
FAILED_AFTER_S = 3.0  # GNSS itself often goes wrong for a moment, just at a tunnel's mouth
BRISK_MS2 = 2.0


class Unwrapper:
    """A running count made to rise for ever, through wrap-arounds, resets and spoilt lines."""

    def __init__(self, pulse_m: float) -> None:
        self._pulse_m = pulse_m
        self._good: Count | None = None
        self._unconfirmed: Count | None = None
        self._total = 0

    def add(self, count: Count, speed_ms: float | None) -> int | None:
        """The pulses so far, or None while `count` is unconfirmed."""
        good = self._good or count
        step = self._step(good, count, speed_ms)
        if step is None:
            unconfirmed, self._unconfirmed = self._unconfirmed, count
            if unconfirmed is None or self._step(unconfirmed, count, None) is None:
                return None
            # It was reset. A short loss is filled at the known speed; a long one is a gap.
            lost_s = count.t_s - good.t_s
            step = round((speed_ms or 0) * lost_s / self._pulse_m) if lost_s < LONGEST_FILL_S else 0
        self._good, self._unconfirmed = count, None
        self._total += step
        return self._total

    def _step(self, start: Count, end: Count, speed_ms: float | None) -> int | None:
        elapsed_s = end.t_s - start.t_s + 0.05  # lines come with some jitter
        top_ms = FASTEST_MS if speed_ms is None else speed_ms + 5 + HARDEST_MS2 * elapsed_s
        most = min(top_ms, FASTEST_MS) * elapsed_s / self._pulse_m + 2
        step = end.pulses - start.pulses
        # Over a long time at an unknown speed, a reset could pass for a wrap.
        if step < 0 and elapsed_s < (1 if speed_ms is None else LONGEST_FILL_S):
            step += next(
                (modulus for modulus in MODULI if modulus > start.pulses and modulus >= -step), 0
            )
        return step if 0 <= step <= most else None


class Wheel:
    """The odometer's own estimate, before its scale is applied."""

    def __init__(self, pulses_per_km: float | None) -> None:
        self.counts_pulses = pulses_per_km is not None
        self._pulse_m = 1000 / (pulses_per_km or 1000)
        self._unwrapper = Unwrapper(self._pulse_m)
        self._track = SpeedTrack(baseline_s=0.6 if self.counts_pulses else 1.0)
        self._totals: deque[tuple[float, int]] = deque()
        self._intervals_s: deque[float] = deque([1.0], maxlen=9)
        self._heard_s = self._updated_s = self._pulsed_s = -math.inf

    @property
    def latest(self) -> Estimate | None:
        return self._track.latest

    @property
    def interval_s(self) -> float:
        return max(median(self._intervals_s), UPDATE_EVERY_S)

    def add(self, update: Count | WheelSpeed) -> bool:
        """Whether there is a new estimate."""
        t_s = update.t_s
        follows = t_s - self._heard_s <= fix_gap_s(max(self._intervals_s))
        if math.isfinite(self._heard_s):
            self._intervals_s.append(t_s - self._heard_s)
        self._heard_s = t_s
        if isinstance(update, WheelSpeed):
            return self._measured(t_s, update.speed_kmh / 3.6, None)
        known = self.latest and follows and len(self._totals) > 1
        total = self._unwrapper.add(update, self.latest.speed_ms if self.latest and known else None)
        if not follows:
            self._totals.clear()
        return total is not None and self._counted(t_s, total)

    def _counted(self, t_s: float, total: int) -> bool:
        totals = self._totals
        if not totals or total != totals[-1][1]:
            self._pulsed_s = t_s
        totals.append((t_s, total))
        while len(totals) > 2:
            age_s, pulses = t_s - totals[1][0], total - totals[1][1]
            if age_s < (WINDOW_S[0] if pulses >= WINDOW_PULSES else WINDOW_S[1]):
                break
            totals.popleft()
        start_s, start = totals[0]
        if t_s - start_s < WINDOW_S[0] or t_s - self._updated_s < UPDATE_EVERY_S:
            return False
        self._updated_s = t_s
        stands = t_s - self._pulsed_s > max(WINDOW_S[0], self._pulse_m / STANDSTILL_MS)
        speed_ms = 0.0 if stands else (total - start) * self._pulse_m / (t_s - start_s)
        return self._measured((start_s + t_s) / 2, speed_ms, (start + total) / 2 * self._pulse_m)

    def _measured(self, t_s: float, speed_ms: float, distance_m: float | None) -> bool:
        interval_s = self.interval_s
        return self._track.add(
            t_s,
            speed_ms,
            steady_s=self._heard_s + 1.5 * interval_s,
            until_s=self._heard_s + fix_gap_s(interval_s),
            distance_m=distance_m,
        )


class WheelScale:
    """True metres for each of the odometer's: the median over blocks of road with a good fix."""

    def __init__(self) -> None:
        self.scale = 1.0
        self.agrees = True  # with GNSS, when they were last compared in motion
        self.failed = False  # they have disagreed for a good while
        self._differs_since_s = math.inf
        self._ratios: deque[float] = deque(maxlen=BLOCKS_KEPT)
        self._start: tuple[tuple[int, int], float, float] | None = None

    @property
    def learned(self) -> bool:
        return bool(self._ratios)

    def compare(self, gnss: Estimate, wheel: Estimate) -> None:
        wheel_m, wheel_ms = wheel.at(gnss.t_s)
        faster_ms = max(gnss.speed_ms, wheel_ms * self.scale)
        if faster_ms >= COMPARE_FROM_MS:
            allowed_ms = 2 + 0.15 * faster_ms + BRISK_MS2 * max(gnss.t_s - wheel.t_s - 0.5, 0)
            self.agrees = abs(gnss.speed_ms - wheel_ms * self.scale) < allowed_ms
            self._differs_since_s = (
                math.inf if self.agrees else min(self._differs_since_s, gnss.t_s)
            )
            self.failed = gnss.t_s - self._differs_since_s >= FAILED_AFTER_S
        segments = (gnss.segment, wheel.segment)
        if self._start and self._start[0] == segments and gnss.speed_ms >= COMPARE_FROM_MS:
            true_m, turned_m = gnss.distance_m - self._start[1], wheel_m - self._start[2]
            if true_m < BLOCK_M:
                return
            if 0.2 * true_m < turned_m < 5 * true_m:  # else the sensor has failed
                self._ratios.append(true_m / turned_m)
                self.scale = median(self._ratios)
        self._start = (segments, gnss.distance_m, wheel_m)
