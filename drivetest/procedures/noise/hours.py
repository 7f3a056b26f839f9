"""The 24-hour curves (GB/T 15658 7.4), and the correction of other hours by them (7.1)."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from drivetest.analysis.places import Row
from drivetest.method.arrays import Floats
from drivetest.method.noise import rules
from drivetest.procedures.noise.figures import Series
from drivetest.procedures.noise.statistics import FA_COLUMNS, fa_statistics, measured_s
from drivetest.procedures.noise.visits import Visit

LONGEST_GAP_H = 3.0  # in a curve that counts as covering the day
_RECORD_S = 1800.0
HOUR_COLUMNS = {
    "frequency_hz": pa.int64(),
    "point": pa.string(),
    "area": pa.string(),
    "hour": pa.float64(),  # the local time of day in the record's middle
    **FA_COLUMNS,
    "duration_s": pa.float64(),
}


@dataclass(frozen=True)
class _Curve:
    area: str
    nominal_hz: int
    hour: Floats
    fa_db: Floats


class DayCurves:
    """A point has a curve if the 24-hour schedule logged it, or its readings cover the day."""

    def __init__(self, points: Iterable[Sequence[Series]]) -> None:
        self.rows: list[Row] = []
        self.watched: set[Visit] = set()
        self._curves: list[_Curve] = []
        for series in points:
            self._add(series)

    def _add(self, series: Sequence[Series]) -> None:
        groups = defaultdict(list)
        for one in series:
            if np.isfinite(one.time_s[0]):
                groups[one.point, one.area, one.nominal_hz].append(one)
        for (_point, area, nominal_hz), group in groups.items():
            hours = np.concatenate([one.local_hour for one in group])
            scheduled = [one for one in group if one.scheduled]
            watched = scheduled or (group if _covers_day(hours) else [])
            self.watched.update(one.visit for one in watched)
            rows = sorted((r for one in watched for r in _records(one)), key=lambda r: r["start"])
            self.rows += rows
            hour, fa_db = _mean_curve(rows)
            if _covers_day(hour):
                self._curves.append(_Curve(area, nominal_hz, hour, fa_db))

    def correction_db(self, series: Series) -> Floats | None:
        """For each reading, by the curves of its area that are nearest in frequency."""
        curves = [curve for curve in self._curves if curve.area == series.area]
        curves = curves or [curve for curve in self._curves if not curve.area]
        if not curves:
            return None
        nominal_hz = min(
            (curve.nominal_hz for curve in curves), key=lambda f: abs(np.log(f / series.nominal_hz))
        )
        corrections = [
            rules.hour_correction_db(curve.hour, curve.fa_db, series.local_hour)
            for curve in curves
            if curve.nominal_hz == nominal_hz
        ]
        return np.asarray(np.mean(corrections, axis=0))


def _covers_day(hour: Floats) -> bool:
    hour = np.unique(np.round(hour, 1))
    return bool(len(hour) and np.diff(hour, append=hour[0] + 24).max() <= LONGEST_GAP_H)


def _records(series: Series) -> Iterator[Row]:
    """A visit is one record. A longer one than half an hour is cut at the half hours."""
    elapsed_s = series.time_s - series.time_s[0]
    hour = series.local_hour[0] + elapsed_s / 3600
    slot = np.floor(hour * 2) if elapsed_s[-1] > _RECORD_S else np.zeros(len(hour))
    for index in np.split(np.arange(len(slot)), np.flatnonzero(np.diff(slot)) + 1):
        yield {
            "frequency_hz": series.frequency_hz,
            "point": series.point,
            "area": series.area,
            "hour": float(series.local_hour[index[len(index) // 2]]),
            **fa_statistics(series.time_s[index], series.fa_db[index]),
            "duration_s": measured_s(series.time_s[index]),
        }


def _mean_curve(rows: Sequence[Row]) -> tuple[Floats, Floats]:
    """The 50 % level against the time of day, averaged over the days for each half hour."""
    slots = defaultdict(list)
    for row in rows:
        if np.isfinite(row["fa50_db"]):
            slots[int(row["hour"] * 2)].append((row["hour"], row["fa50_db"]))
    means = np.array([np.mean(slots[slot], axis=0) for slot in sorted(slots)]).reshape(-1, 2)
    return means[:, 0], means[:, 1]
