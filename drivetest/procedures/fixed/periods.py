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
from drivetest.method.services import MF_HF
from drivetest.method.statistics import exceeded_dbuvm, location_probability
from drivetest.procedures.fixed.tables import HourRow, MonthRow, PeriodRow
from drivetest.procedures.point.analysis import PointSetup
from drivetest.store.rows import schema_of

NS = 1_000_000_000
DAY_NS = 86_400 * NS
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
RATE_TOLERANCE = 0.95  # of a service's least rate, for a lost reading or a drifting clock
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
                yield from self.finish()

    def finish(self) -> Iterator[Period]:
        if self._open:
            parts, self._open = self._open, []
            yield Period(*self._bounds, self._period_s, joined(parts))


def required_s(setup: PointSetup, period_s: float, *, stable: bool) -> float:
    """How long a period must be measured (SRMC 7.2.1, MF/HF 5.1 and 5.2.1)."""
    if period_s < fading.OBSERVATION_S:
        return fading.OBSERVATION_S
    if stable:
        return min(fading.OBSERVATION_S, period_s / 2)
    return fading.HALF_HOUR_S if setup.standard == MF_HF else period_s / 2


def period_row(period: Period | Readings, setup: PointSetup) -> PeriodRow:
    """Bare readings are those with no time, which make one period."""
    readings = period.readings if isinstance(period, Period) else period
    fields = readings.field_dbuvm
    levels = fading.exceeded_levels_dbuvm(fields, (0, *fading.PERCENTS, 100)).tolist()
    row = PeriodRow.of(setup, len(fields), levels)
    row.fade_depth_db = fading.fade_depth_db(fields)
    if setup.threshold_dbuvm is not None:
        row.probability = location_probability(fields, setup.threshold_dbuvm)
    flags = int(np.bitwise_or.reduce(readings.flags))
    if not isinstance(period, Period):
        row.conclude(setup, flags, brief=True, no_time=True)
        return row
    times_ns = (period.start_ns, period.end_ns, readings.time_ns[0], readings.time_ns[-1])
    row.start, row.end, row.first, row.last = (pd.Timestamp(int(ns), tz=UTC) for ns in times_ns)
    timing, slow = fading.timing(readings.times_s()), False
    row.measured_s = min(timing.measured_s, (period.end_ns - period.start_ns) / NS)
    if timing.measured_s:
        row.rate_hz = row.samples / timing.measured_s
        row.fade_rate_hz = fading.fade_rate_hz(fields, readings.times_s())
        slow = not row.stable and _is_slow(setup, row.rate_hz, row.fade_rate_hz)
    brief = not timing.lasts(required_s(setup, period.nominal_s, stable=False))
    short = not timing.lasts(required_s(setup, period.nominal_s, stable=row.stable))
    row.conclude(setup, flags, brief=brief, short=short, slow=slow)
    return row


def _is_slow(setup: PointSetup, rate_hz: float, fade_rate_hz: float) -> bool:
    rules = setup.channel.rules if setup.channel else None
    below_least = bool(rules and rate_hz < RATE_TOLERANCE * rules.least_rate_hz)
    return below_least or fading.too_slow(fade_rate_hz, rate_hz)


def hour_row(hour: Period, row: PeriodRow, zone: tzinfo) -> HourRow:
    """An hour's statistics under its local date. It counts for the month from 30 minutes on."""
    local = local_time(hour.start_ns, zone)
    return HourRow(
        **{name: value for name, value in vars(row).items() if name in _HOUR_COLUMNS},
        month=f"{local:%Y-%m}",
        day=local.day,
        hour=local.hour,
        counted=fading.timing(hour.readings.times_s()).lasts(fading.HALF_HOUR_S),
    )


def month_rows(hours: Sequence[HourRow]) -> list[MonthRow]:
    """The months of one series."""
    same = grouped((hour for hour in hours if hour.counted), lambda hour: (hour.month, hour.hour))
    return [_month_row(same[key]) for key in sorted(same)]


def _month_row(hours: Sequence[HourRow]) -> MonthRow:
    by_day = grouped(hours, lambda hour: hour.day)
    # When the clocks go back an hour comes twice, and its day still counts once.
    medians_dbuvm = [np.mean([hour.e50_dbuvm for hour in day]) for day in by_day.values()]
    days = fading.days_by_third(by_day)
    sufficiency = fading.month_sufficiency(days)
    return MonthRow(
        frequency_hz=hours[0].frequency_hz,
        point=hours[0].point,
        month=hours[0].month,
        hour=hours[0].hour,
        days=sum(days),
        e10_dbuvm=exceeded_dbuvm(medians_dbuvm, 10),
        e50_dbuvm=exceeded_dbuvm(medians_dbuvm, 50),
        e90_dbuvm=exceeded_dbuvm(medians_dbuvm, 90),
        days_early=days[0],
        days_middle=days[1],
        days_late=days[2],
        sufficient=sufficiency != "insufficient",
        sufficiency=sufficiency,
        flags=validity(flags_in(*(hour.flags for hour in hours)))[1],
    )
