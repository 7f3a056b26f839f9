"""Cutting a series into periods of the local clock, and the hours and months that follow."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from drivetest.analysis.flags import flags_in, reading_flags, validity
from drivetest.analysis.places import Row
from drivetest.method import fading
from drivetest.method.arrays import Floats, Ints
from drivetest.method.services import MF_HF
from drivetest.method.statistics import exceeded_dbuvm, location_probability
from drivetest.procedures.point.analysis import PointSetup
from drivetest.store.tables import TIME

NS = 1_000_000_000
DAY_NS = 86_400 * NS
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
RATE_TOLERANCE = 0.95  # of a service's least rate, for a lost reading or a drifting clock

LEVEL_COLUMNS = {
    name: pa.float64()
    for name in (
        "field_dbuvm",
        "max_dbuvm",
        *(f"e{percent}_dbuvm" for percent in fading.PERCENTS),
        "min_dbuvm",
        "probability",
    )
}
SERIES_COLUMNS = {
    "frequency_hz": pa.int64(),
    "point": pa.string(),
    "start": TIME,
    "end": TIME,
    "samples": pa.int64(),
    "measured_s": pa.float64(),
    "stable": pa.bool_(),
    **LEVEL_COLUMNS,
    "valid": pa.bool_(),
    "flags": pa.string(),
}
PERIOD_COLUMNS = SERIES_COLUMNS | {
    "fade_depth_db": pa.float64(),
    "fade_rate_hz": pa.float64(),
    "rate_hz": pa.float64(),
    "first": TIME,
    "last": TIME,
}


class Readings(NamedTuple):
    time_ns: Ints
    field_dbuvm: Floats
    flags: NDArray[np.uint32]

    def part(self, index: slice | np.ndarray) -> "Readings":
        return Readings(self.time_ns[index], self.field_dbuvm[index], self.flags[index])

    def timing(self) -> fading.Timing:
        return fading.timing(self.times_s())

    def times_s(self) -> Floats:
        return np.asarray((self.time_ns - self.time_ns[0]) / NS)


def joined(parts: Sequence[Readings]) -> Readings:
    return parts[0] if len(parts) == 1 else Readings(*map(np.concatenate, zip(*parts, strict=True)))


class Period(NamedTuple):
    start_ns: int
    end_ns: int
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
            yield Period(*self._bounds, joined(parts))


def required_s(setup: PointSetup, period_s: float, *, stable: bool) -> float:
    """How long a period must be measured (SRMC 7.2.1, MF/HF 5.1 and 5.2.1)."""
    if period_s < fading.OBSERVATION_S:
        return fading.OBSERVATION_S
    if stable:
        return min(fading.OBSERVATION_S, period_s / 2)
    return fading.HALF_HOUR_S if setup.standard == MF_HF else period_s / 2


def quoted_key(setup: PointSetup, *, brief: bool) -> str:
    """The column that is the result: an interferer's maximum in a short observation (9.2 b)."""
    if not setup.interference:
        return "e50_dbuvm"
    return "max_dbuvm" if brief else "e10_dbuvm"


def level_row(readings: Readings, setup: PointSetup) -> tuple[Row, set[str]]:
    """The statistics that need no time, and the doubts about them."""
    fields = readings.field_dbuvm
    levels = fading.exceeded_levels_dbuvm(fields, (0, *fading.PERCENTS, 100)).tolist()
    row: Row = dict(zip(list(LEVEL_COLUMNS)[1:-1], levels, strict=True))
    row |= {
        "frequency_hz": setup.frequency_hz,
        "point": setup.point,
        "samples": len(fields),
        "stable": fading.is_stable(fields),
        "fade_depth_db": fading.fade_depth_db(fields),
    }
    if setup.threshold_dbuvm is not None:
        row["probability"] = location_probability(fields, setup.threshold_dbuvm)
    flags = int(np.bitwise_or.reduce(readings.flags))
    return row, reading_flags(flags, row["e50_dbuvm"], setup.ambient_dbuvm)


def untimed_row(readings: Readings, setup: PointSetup) -> Row:
    """Readings with no time make one period."""
    row, doubts = level_row(readings, setup)
    return (
        row | validity({*doubts, "no_time"}) | {"field_dbuvm": row[quoted_key(setup, brief=True)]}
    )


def period_row(period: Period, setup: PointSetup, period_s: float) -> Row:
    readings = period.readings
    row, doubts = level_row(readings, setup)
    timing = readings.timing()
    if not timing.lasts(required_s(setup, period_s, stable=row["stable"])):
        doubts.add("short")
    if timing.measured_s:
        row["rate_hz"] = row["samples"] / timing.measured_s
        row["fade_rate_hz"] = fading.fade_rate_hz(readings.field_dbuvm, readings.times_s())
        if not row["stable"] and _is_slow(row, setup):
            doubts.add("slow")
    brief = not timing.lasts(required_s(setup, period_s, stable=False))
    return {
        **row,
        **validity(doubts),
        "start": period.start_ns,
        "end": period.end_ns,
        "first": int(readings.time_ns[0]),
        "last": int(readings.time_ns[-1]),
        "measured_s": min(timing.measured_s, (period.end_ns - period.start_ns) / NS),
        "field_dbuvm": row[quoted_key(setup, brief=brief)],
    }


def _is_slow(row: Row, setup: PointSetup) -> bool:
    rules = setup.channel.rules if setup.channel else None
    below_least = bool(rules and row["rate_hz"] < RATE_TOLERANCE * rules.least_rate_hz)
    return below_least or fading.too_slow(row["fade_rate_hz"], row["rate_hz"])


PERCENTS = (10, 50, 90)
THIRDS = ("days_early", "days_middle", "days_late")
_SERIES = {"frequency_hz": pa.int64(), "point": pa.string()}
_LEVELS = {f"e{percent}_dbuvm": pa.float64() for percent in PERCENTS}
HOUR_COLUMNS = {
    **_SERIES,
    "start": TIME,
    "first": TIME,
    "last": TIME,
    "month": pa.string(),
    "day": pa.int64(),
    "hour": pa.int64(),
    "samples": pa.int64(),
    "measured_s": pa.float64(),
    **_LEVELS,
    "counted": pa.bool_(),
    "flags": pa.string(),
}
MONTH_COLUMNS = {
    **_SERIES,
    "month": pa.string(),
    "hour": pa.int64(),
    "days": pa.int64(),
    **_LEVELS,
    **dict.fromkeys(THIRDS, pa.int64()),
    "sufficient": pa.bool_(),
    "sufficiency": pa.string(),
    "flags": pa.string(),
}


def hour_row(hour: Period, statistics: Row, zone: tzinfo) -> Row:
    """An hour's statistics under its local date. It counts for the month from 30 minutes on."""
    local = local_time(hour.start_ns, zone)
    return {name: statistics.get(name) for name in HOUR_COLUMNS} | {
        "month": f"{local:%Y-%m}",
        "day": local.day,
        "hour": local.hour,
        "counted": hour.readings.timing().lasts(fading.HALF_HOUR_S),
    }


def month_rows(hours: Sequence[Row]) -> list[Row]:
    """The months of one series."""
    grouped = defaultdict(list)
    for hour in hours:
        if hour["counted"]:
            grouped[hour["month"], hour["hour"]].append(hour)
    return [_month_row(grouped[key]) for key in sorted(grouped)]


def _month_row(hours: Sequence[Row]) -> Row:
    by_day = defaultdict(list)
    for hour in hours:
        by_day[hour["day"]].append(hour["e50_dbuvm"])
    # When the clocks go back an hour comes twice, and its day still counts once.
    medians_dbuvm = [np.mean(medians) for medians in by_day.values()]
    days = fading.days_by_third(by_day)
    sufficiency = fading.month_sufficiency(days)
    return {
        **{name: hours[0][name] for name in (*_SERIES, "month", "hour")},
        **{f"e{percent}_dbuvm": exceeded_dbuvm(medians_dbuvm, percent) for percent in PERCENTS},
        **dict(zip(THIRDS, days, strict=True)),
        "days": sum(days),
        "sufficient": sufficiency != "insufficient",
        "sufficiency": sufficiency,
        "flags": validity(name for hour in hours for name in flags_in(hour["flags"]))["flags"],
    }
