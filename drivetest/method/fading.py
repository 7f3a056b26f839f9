"""A level against time at one place (SRMC 7.2.1, GB/T 14109 9.2, MF/HF 1 and 5)."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np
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

# MF/HF 5.3
FULL_DAYS_PER_THIRD = 5
LEAST_DAYS = 10


class Timing(NamedTuple):
    """How a series was sampled."""

    interval_s: float  # the usual time between readings; 0 where there is none
    measured_s: float  # without the gaps
    joined: Bools  # for each reading but the last: whether the next follows with no gap

    def lasts(self, required_s: float) -> bool:
        return lasts(self.measured_s, self.interval_s, required_s)


def lasts(measured_s: float, interval_s: float, required_s: float) -> bool:
    """Whether so much was measured. Half an interval absorbs the jitter of time stamps."""
    return measured_s + interval_s / 2 > required_s


def timing(times_s: Floats) -> Timing:
    """The time that readings at these rising times cover. The last before a gap counts once."""
    steps_s = np.diff(times_s)
    forward_s = steps_s[steps_s > 0]  # a file's time stamps may be coarser than its rate
    interval_s = min(float(np.median(forward_s)), LONGEST_INTERVAL_S) if len(forward_s) else 0.0
    joined = steps_s <= GAP_INTERVALS * interval_s
    stretches = 1 + len(steps_s) - int(np.count_nonzero(joined))
    return Timing(interval_s, float(steps_s[joined].sum()) + stretches * interval_s, joined)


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

    Times rise. A fall across a gap is not counted. NaN where no time was measured.
    """
    fields = np.asarray(fields_dbuvm, dtype=float)
    sampled = timing(np.asarray(times_s, dtype=float))
    above = fields >= exceeded_dbuvm(fields, 50)
    falls = int(np.count_nonzero(above[:-1] & ~above[1:] & sampled.joined))
    return falls / sampled.measured_s if sampled.measured_s else float("nan")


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
