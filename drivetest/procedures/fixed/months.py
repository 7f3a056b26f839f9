"""Hourly medians, and for each local hour their spread over a month (MF/HF 1.2, 1.4, 5.3, 6.3)."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import tzinfo

import numpy as np
import pyarrow as pa

from drivetest.analysis.doubts import doubts_in, verdict
from drivetest.analysis.places import Row
from drivetest.method import fading
from drivetest.method.statistics import exceeded_dbuvm
from drivetest.procedures.fixed.periods import Period, local_time
from drivetest.store.tables import TIME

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
        "flags": verdict(name for hour in hours for name in doubts_in(hour["flags"]))["flags"],
    }
