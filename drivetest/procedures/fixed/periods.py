"""Cutting a series into periods of the local clock, and the hours and months that follow."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from drivetest.analysis.flags import flags_in, validity
from drivetest.common.grouping import grouped
from drivetest.method import fading
from drivetest.method.arrays import Floats, Ints
from drivetest.method.flags import Flag
from drivetest.method.services import MF_HF
from drivetest.procedures.fixed.tables import (
    DECILES,
    LEVELS,
    HourRow,
    MonthRow,
    PeriodRow,
    SeriesRow,
)
from drivetest.procedures.point.analysis import PointSetup
from drivetest.procedures.point.bounds import BoundedLevel, Levels
from drivetest.store.rows import schema_of

NS = 1_000_000_000
DAY_NS = 86_400 * NS
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
RATE_TOLERANCE = 0.95  # of a service's least rate, for a lost reading or a drifting clock
MOST_BLANK = 0.05
_SILENT_DB = 20.0  # below the lowest level, so that a fall to no signal is a fade
_HOUR_COLUMNS = set(schema_of(HourRow).names)


class Readings(NamedTuple):
    time_ns: Ints
    field_dbuvm: Floats
    flags: NDArray[np.uint32]

    def part(self, index: slice | np.ndarray) -> "Readings":
        return Readings(self.time_ns[index], self.field_dbuvm[index], self.flags[index])

    def times_s(self) -> Floats:
        return np.asarray((self.time_ns - self.time_ns[0]) / NS)


def joined(parts: Sequence[Readings]) -> Readings:
    return parts[0] if len(parts) == 1 else Readings(*map(np.concatenate, zip(*parts, strict=True)))


class Period(NamedTuple):
    start_ns: int
    end_ns: int
    nominal_s: float  # midnight or a change of the clocks may make it another length
    readings: Readings
    next_ns: int | None = None  # the time of the reading that follows


def local_time(time_ns: int, zone: tzinfo) -> datetime:
    return (_EPOCH + timedelta(seconds=time_ns // NS)).astimezone(zone)


def period_bounds(time_ns: int, period_s: float, zone: tzinfo) -> tuple[int, int]:
    """The period that holds a time. Periods start afresh at each local midnight."""
    local, period_ns = local_time(time_ns, zone), round(period_s * NS)
    offset = local.utcoffset() or timedelta()
    of_day_ns = (time_ns + round(offset.total_seconds()) * NS) % DAY_NS
    start_ns = time_ns - of_day_ns % period_ns
    end_ns = min(start_ns + period_ns, time_ns - of_day_ns + DAY_NS)
    # Where the clocks change inside the period, its far end moves with them.
    start_shift_ns, end_shift_ns = (
        round((offset - (local_time(edge_ns, zone).utcoffset() or timedelta())).total_seconds())
        * NS
        for edge_ns in (start_ns, end_ns - 1)
    )
    return min(start_ns + start_shift_ns, time_ns), max(end_ns + end_shift_ns, time_ns + 1)


class Splitter:
    """Takes readings in order of time, and gives each period once it is over."""

    def __init__(self, period_s: float, zone: tzinfo) -> None:
        self._period_s, self._zone = period_s, zone
        self._bounds = (0, 0)
        self._open: list[Readings] = []

    def add(self, readings: Readings) -> Iterator[Period]:
        while len(readings.time_ns):
            if not self._open:
                self._bounds = period_bounds(int(readings.time_ns[0]), self._period_s, self._zone)
            inside = int(np.searchsorted(readings.time_ns, self._bounds[1]))
            self._open.append(readings.part(slice(inside)))
            readings = readings.part(slice(inside, None))
            if len(readings.time_ns):
                yield from self.finish(int(readings.time_ns[0]))

    def finish(self, next_ns: int | None = None) -> Iterator[Period]:
        if self._open:
            parts, self._open = self._open, []
            yield Period(*self._bounds, self._period_s, joined(parts), next_ns)


def required_s(setup: PointSetup, period_s: float, *, stable: bool) -> float:
    """How long a period must be measured (SRMC 7.2.1, MF/HF 5.1 and 5.2.1)."""
    if period_s < fading.OBSERVATION_S:
        return fading.OBSERVATION_S
    if stable:
        return min(fading.OBSERVATION_S, period_s / 2)
    return fading.HALF_HOUR_S if setup.standard == MF_HF else period_s / 2


class Weighed:
    """A period's readings, each with the time that it stands for."""

    def __init__(self, readings: Readings, timing: fading.Timing) -> None:
        self.readings, self.timing = readings, timing
        self.flags = int(np.bitwise_or.reduce(readings.flags))
        self.heard, weights_s = readings, timing.weights_s  # those with a level or "no signal"
        self.measured_s, self.joined = timing.measured_s, timing.joined
        if self.flags & Flag.NO_LEVEL:
            rows = np.flatnonzero(readings.flags & int(Flag.NO_LEVEL) == 0)
            self.heard = readings.part(rows)
            weights_s = None if weights_s is None else weights_s[rows]
            self.measured_s = float(self.weights_s()[rows].sum())
            # One lost reading is no gap, as where its row is missing.
            stretch = np.concatenate([[0], np.cumsum(~timing.joined)])[rows]
            self.joined = (np.diff(stretch) == 0) & (np.diff(rows) < fading.GAP_INTERVALS)
        self.levels = Levels.flagged(self.heard.field_dbuvm, self.heard.flags, weights_s)

    @classmethod
    def timed(cls, readings: Readings) -> "Weighed":
        return cls(readings, fading.timing(readings.times_s()))

    @classmethod
    def untimed(cls, readings: Readings) -> "Weighed":
        return cls(readings, fading.timing(np.zeros(len(readings.time_ns))))

    def weights_s(self) -> Floats:
        """Of all the readings."""
        count, weights_s = len(self.readings.time_ns), self.timing.weights_s
        return np.full(count, self.timing.measured_s / count) if weights_s is None else weights_s

    def lasts(self, required_s: float) -> bool:
        return fading.lasts(self.measured_s, self.timing.interval_s, required_s)

    def total(self) -> float:
        """From the first reading to the last, in the unit of the weights of `levels`."""
        times_ns = self.readings.time_ns
        if self.timing.weights_s is None:
            return len(times_ns)
        if self.timing.joined.all():
            return self.timing.measured_s
        return max(
            int(times_ns[-1] - times_ns[0]) / NS + self.timing.interval_s, self.timing.measured_s
        )


def period_row(weighed: Weighed, period: Period | None, setup: PointSetup) -> PeriodRow:
    """Readings with no time have no period, and make one row."""
    levels, timing = weighed.levels, weighed.timing
    count = len(levels.fields_dbuvm)
    row = PeriodRow.of(setup, count, levels.exceeded(LEVELS) if count else {}, weighed.flags)
    row.set_fade_depth()
    if setup.threshold_dbuvm is not None:
        row.set_shares(levels.shares(setup.threshold_dbuvm, weighed.total()))
    if period is None:
        row.conclude(setup, weighed.flags, brief=True, no_time=True)
        return row
    times_ns = (period.start_ns, period.end_ns, *period.readings.time_ns[[0, -1]])
    row.start, row.end, row.first, row.last = (pd.Timestamp(int(ns), tz=UTC) for ns in times_ns)
    row.measured_s, slow = min(weighed.measured_s, (period.end_ns - period.start_ns) / NS), False
    steady = is_steady(row, weighed.measured_s, timing.measured_s)
    if weighed.measured_s:
        row.rate_hz = count / weighed.measured_s
        fades = _fades(weighed, row.e50_dbuvm)
        row.fade_rate_hz = fades / weighed.measured_s
        # Only a step with no gap can show a fade.
        steps_hz = (np.count_nonzero(weighed.joined) + 1) / weighed.measured_s
        slow = not steady and _is_slow(setup, row.rate_hz, float(steps_hz), row.fade_rate_hz)
    brief = not weighed.lasts(required_s(setup, period.nominal_s, stable=False))
    short = not weighed.lasts(required_s(setup, period.nominal_s, stable=steady))
    row.conclude(setup, weighed.flags, brief=brief, short=short, slow=slow)
    return row


def is_steady(row: SeriesRow, measured_s: float, recorded_s: float) -> bool:
    """Whether a stable level may be read briefly: not if its fades may be the missing readings."""
    return row.stable and measured_s >= (1 - MOST_BLANK) * recorded_s


def _fades(weighed: Weighed, median_dbuvm: float) -> int:
    fields_dbuvm = weighed.levels.fields_dbuvm
    if weighed.flags & Flag.NO_SIGNAL:
        if np.isnan(median_dbuvm):
            return 0
        fields_dbuvm = np.nan_to_num(fields_dbuvm, nan=np.nanmin(fields_dbuvm) - _SILENT_DB)
    return fading.count_fades(fields_dbuvm, median_dbuvm, weighed.joined)


def _is_slow(setup: PointSetup, rate_hz: float, steps_hz: float, fade_rate_hz: float) -> bool:
    rules = setup.channel.rules if setup.channel else None
    below_least = bool(rules and rate_hz < RATE_TOLERANCE * rules.least_rate_hz)
    return below_least or fading.too_slow(fade_rate_hz, steps_hz)


def hour_row(hour: Period, weighed: Weighed, row: PeriodRow, zone: tzinfo) -> HourRow:
    """An hour's statistics under its local date. It counts for the month from 30 minutes on."""
    local = local_time(hour.start_ns, zone)
    return HourRow(
        **{name: value for name, value in vars(row).items() if name in _HOUR_COLUMNS},
        month=f"{local:%Y-%m}",
        day=local.day,
        hour=local.hour,
        counted=weighed.lasts(fading.HALF_HOUR_S),
    )


def month_rows(hours: Sequence[HourRow]) -> list[MonthRow]:
    """The months of one series."""
    same = grouped((hour for hour in hours if hour.counted), lambda hour: (hour.month, hour.hour))
    return [_month_row(same[key]) for key in sorted(same)]


def _month_row(hours: Sequence[HourRow]) -> MonthRow:
    by_day = grouped(hours, lambda hour: hour.day)
    # When the clocks go back an hour comes twice, and its day still counts once.
    medians = [Levels.of(hour.level("e50") for hour in day) for day in by_day.values()]
    daily = Levels.of(
        BoundedLevel(day.filled_dbuvm().mean(), bool(day.upper.any()), bool(day.lower.any()))
        for day in medians
    )
    days = fading.days_by_third(by_day)
    sufficiency = fading.month_sufficiency(days)
    row = MonthRow(
        frequency_hz=hours[0].frequency_hz,
        point=hours[0].point,
        month=hours[0].month,
        hour=hours[0].hour,
        days=sum(days),
        days_early=days[0],
        days_middle=days[1],
        days_late=days[2],
        sufficient=sufficiency != "insufficient",
        sufficiency=sufficiency,
        flags=validity(flags_in(*(hour.flags for hour in hours)))[1],
    )
    row.set_levels(daily.exceeded(DECILES))
    return row
