"""A level against time at one place (SRMC 7.2.1, GB/T 14109 9.2, MF/HF 1 and 5)."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from drivetest.method.arrays import Bools, Floats
from drivetest.method.statistics import exceeded_dbuvm

Sufficiency = Literal["full", "minimum", "insufficient"]

PERCENTS = (1, 10, 20, 30, 40, 50, 60, 70, 80, 90)
STABLE_RANGE_DB = 6.0  # ±3 dB
OBSERVATION_S = 60.0  # the shortest look at a stable level
PERIOD_S = 600.0  # SRMC 7.2.1
HOUR_S = 3600.0  # the period of both broadcasting standards
HALF_HOUR_S = 1800.0  # MF/HF 5.2.1

# MF/HF 5.2.2 b asks for more than 2F, but an F counted from the readings can never break that
# rule, and at 2F half the fades go unseen. From about 5.5F on, the count is right within 10 %.
MOST_FADES_PER_READING = 0.18

GAP_INTERVALS = 2.5  # one lost reading is no gap, two are
LONGEST_INTERVAL_S = 300.0  # that one reading stands for
EVEN_WITHIN = 0.1  # steps this near to the usual one differ only by the jitter of time stamps
STEPS_OF_A_RATE = 4
LEAST_SPANNED = 0.8  # of a required time, from the first reading to the last

MOST_JITTER_STEP_DB = 1.2  # the median step between readings that a meter alone can cause
JITTER_SIGMAS = 6.0
SMOOTHED_READINGS = 9
CRASH_DB = 3.0  # above both neighbours

# MF/HF 5.3
FULL_DAYS_PER_THIRD = 5
LEAST_DAYS = 10


class Timing(NamedTuple):
    """How a series was sampled."""

    interval_s: float  # the usual time between readings; 0 where there is none
    measured_s: float  # without the gaps
    joined: Bools  # for each reading but the last: whether the next follows with no gap
    weights_s: Floats | None = None  # the time that each stands for; None where all are alike

    def lasts(self, required_s: float) -> bool:
        return lasts(self.measured_s, self.interval_s, required_s)


def lasts(measured_s: float, interval_s: float, required_s: float) -> bool:
    """Whether so much was measured. Half an interval absorbs the jitter of time stamps.

    The last reading's interval is only assumed, so it cannot make up much of the time.
    """
    spanned = measured_s - interval_s >= LEAST_SPANNED * required_s
    return spanned and measured_s + interval_s / 2 > required_s


def timing(times_s: Floats) -> Timing:
    """The time that readings at these rising times cover: half-way to each neighbour.

    Beside a gap, that is half an interval. Readings with one time stamp share its time.
    """
    steps_s = np.diff(times_s)
    forward = steps_s > 0  # a file's time stamps may be coarser than its rate
    forward_s = steps_s[forward]
    if not len(forward_s):
        return Timing(0.0, 0.0, ~forward)
    interval_s = min(float(np.median(forward_s)), LONGEST_INTERVAL_S)
    if forward.all() and np.abs(steps_s - interval_s).max() <= EVEN_WITHIN * interval_s:
        return Timing(interval_s, float(steps_s.sum()) + interval_s, forward)
    near = forward_s <= GAP_INTERVALS * interval_s
    slower = _slower_stretches(forward_s, ~near)
    sides_s = np.pad(np.where(near | slower, forward_s, np.nan), 1, constant_values=np.nan)
    slower_s = np.pad(np.minimum(forward_s, LONGEST_INTERVAL_S) * slower, 1)
    own_s = np.maximum(np.maximum(slower_s[:-1], slower_s[1:]), interval_s)
    stamps_s = (
        sum(np.where(np.isnan(side), own_s, side) for side in (sides_s[:-1], sides_s[1:])) / 2
    )
    stamp = np.concatenate([[0], np.cumsum(forward)])
    weights_s = (stamps_s / np.bincount(stamp))[stamp]
    joined = ~forward
    joined[forward] = near | slower
    return Timing(interval_s, round(float(weights_s.sum()), 6), joined, weights_s)


def _slower_stretches(steps_s: Floats, long: Bools) -> Bools:
    """Several long steps of one length in a row are a lower rate, and no gaps."""
    if np.count_nonzero(long) < STEPS_OF_A_RATE:
        return np.zeros(len(steps_s), dtype=bool)
    possible_s = np.where(long & (steps_s <= GAP_INTERVALS * LONGEST_INTERVAL_S), steps_s, np.nan)
    windows_s = sliding_window_view(possible_s, STEPS_OF_A_RATE)
    even = np.ptp(windows_s, axis=1) <= 2 * EVEN_WITHIN * windows_s[:, 0]
    return np.asarray(np.convolve(even, np.ones(STEPS_OF_A_RATE)) > 0)


def range_db(fields_dbuvm: ArrayLike) -> float:
    """max − min, rounded so that 46.1 − 40.1 is 6 whatever calibration was added."""
    return round(float(np.ptp(np.asarray(fields_dbuvm, dtype=float))), 9)


def is_stable(fields_dbuvm: ArrayLike) -> bool:
    """Whether a level varies by less than ±3 dB (SRMC 7.2.1)."""
    return range_db(fields_dbuvm) < STABLE_RANGE_DB


def exceeded_levels_dbuvm(fields_dbuvm: Floats, percents: ArrayLike) -> Floats:
    """`exceeded_dbuvm` at several percentages, in one pass over a long series."""
    return np.asarray(np.percentile(fields_dbuvm, 100 - np.asarray(percents, dtype=float)))


def fade_depth_db(fields_dbuvm: ArrayLike) -> float:
    """E50 − E90 (MF/HF 1.6)."""
    e50_dbuvm, e90_dbuvm = exceeded_levels_dbuvm(np.asarray(fields_dbuvm, dtype=float), (50, 90))
    return float(e50_dbuvm - e90_dbuvm)


def fade_rate_hz(fields_dbuvm: ArrayLike, times_s: ArrayLike) -> float:
    """F, the downward crossings of the median per second measured (MF/HF 1.5).

    Times rise. Jitter, single crashes and gaps make no fade. NaN where no time was measured.
    """
    fields = np.asarray(fields_dbuvm, dtype=float)
    sampled = timing(np.asarray(times_s, dtype=float))
    falls = count_fades(fields, exceeded_dbuvm(fields, 50), sampled.joined)
    return falls / sampled.measured_s if sampled.measured_s else float("nan")


def count_fades(fields_dbuvm: Floats, median_dbuvm: float, joined: Bools) -> int:
    """Falls through the median, but for the meter's jitter, single crashes and gaps."""
    if (band_db := _hysteresis_db(fields_dbuvm)) is None:
        above = fields_dbuvm >= median_dbuvm
        return int(np.count_nonzero(above[:-1] & ~above[1:] & joined))
    beside = np.pad(fields_dbuvm, 1, mode="reflect")
    beside = np.maximum(beside[:-2], beside[2:])
    fields = np.where(fields_dbuvm > beside + max(band_db, CRASH_DB), beside, fields_dbuvm)
    fields = _smoothed(fields) if band_db else fields
    stretch = np.concatenate([[0], np.cumsum(~joined)])

    def falls(top_dbuvm: float) -> int:
        outside = (fields >= top_dbuvm) | (fields < top_dbuvm - band_db)
        above, unbroken = fields[outside] >= top_dbuvm, np.diff(stretch[outside]) == 0
        return int(np.count_nonzero(above[:-1] & ~above[1:] & unbroken))

    # The median may lie on a steady level, which the signal leaves to one side only.
    return max(falls(median_dbuvm), falls(median_dbuvm + band_db))


def _smoothed(fields_dbuvm: Floats) -> Floats:
    """A running mean, where the level lingers so long that rare jitter would span the band."""
    if len(fields_dbuvm) <= SMOOTHED_READINGS:
        return fields_dbuvm
    near_db, far_db = (
        np.abs(fields_dbuvm[lag:] - fields_dbuvm[:-lag]).mean() for lag in (1, SMOOTHED_READINGS)
    )
    if far_db > 1.5 * near_db:
        return fields_dbuvm
    padded = np.pad(fields_dbuvm, SMOOTHED_READINGS // 2, mode="reflect")
    return np.convolve(padded, np.ones(SMOOTHED_READINGS), "valid") / SMOOTHED_READINGS


def _hysteresis_db(fields_dbuvm: Floats) -> float | None:
    """None where readings differ by more than a meter's jitter, so that each crossing is real."""
    if len(fields_dbuvm) < 5:
        return None
    some = sliding_window_view(fields_dbuvm, 5)[:: max(1, len(fields_dbuvm) // 500)]
    steps_db = np.abs(some[:, 1] - some[:, 0])
    if (step_db := np.median(steps_db)) > MOST_JITTER_STEP_DB:
        return None
    # Fourth differences leave little of a smooth fade, and √70 times the jitter.
    sigma_db = 1.4826 * float(np.median(np.abs(some @ (1, -4, 6, -4, 1)))) / 70**0.5
    # A meter with coarse steps flickers by one of them to either side.
    flicker_db = steps_db[(steps_db > 1e-6) & (steps_db <= MOST_JITTER_STEP_DB)]
    band_db = max(JITTER_SIGMAS * sigma_db, 1.5 * float(flicker_db.min()) if len(flicker_db) else 0)
    return band_db if band_db > step_db else 0.0  # the signal outruns so little jitter


def too_slow(fades_hz: float, sampling_hz: float) -> bool:
    """Whether fades went unseen between the readings (MF/HF 5.2.2 b)."""
    return fades_hz > MOST_FADES_PER_READING * sampling_hz


def observed_dbuvm(fields_dbuvm: ArrayLike, *, interference: bool) -> float:
    """A short observation: the steady value, or an interferer's maximum (GB/T 14109 9.2 b)."""
    return exceeded_dbuvm(fields_dbuvm, 0 if interference else 50)


def days_by_third(days_of_month: Iterable[int]) -> tuple[int, int, int]:
    """How many different days fall on the 1st to 10th, the 11th to 20th, and after."""
    thirds = [min((day - 1) // 10, 2) for day in set(days_of_month)]
    return thirds.count(0), thirds.count(1), thirds.count(2)


def month_sufficiency(days: tuple[int, int, int]) -> Sufficiency:
    """15 days with 5 in each third are asked for, and 10 are the least allowed (MF/HF 5.3)."""
    if min(days) >= FULL_DAYS_PER_THIRD:
        return "full"
    return "minimum" if sum(days) >= LEAST_DAYS else "insufficient"
