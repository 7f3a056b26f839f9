"""The rows of noise.parquet: the rules on offset, hours, two hours and duration, applied."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from drivetest.analysis.places import Row, centre
from drivetest.method.arrays import Floats
from drivetest.method.noise import rules
from drivetest.method.noise.formulas import PERCENTS, deviation_db, not_exceeded_db
from drivetest.procedures.noise.figures import FaSeries
from drivetest.procedures.noise.visits import Visit
from drivetest.procedures.noise.wording import DOUBTS, LEFT_OUT, NOT_VALID
from drivetest.store.tables import TIME

LONGEST_STEP_S = 60.0  # spreadsheets drop the seconds
FA_COLUMNS = {
    "start": TIME,
    "end": TIME,
    "samples": pa.int64(),
    "below_floor": pa.int64(),
    **{f"fa{percent}_db": pa.float64() for percent in PERCENTS},
    "fa_max_db": pa.float64(),
    "fa_min_db": pa.float64(),
    "sd_db": pa.float64(),
}


def fa_statistics(time_s: Floats, fa_db: Floats) -> dict[str, Any]:
    """The columns of FA_COLUMNS. A figure below the floor is NaN."""
    figures = {f"fa{percent}_db": not_exceeded_db(fa_db, percent) for percent in PERCENTS}
    figures |= {"fa_max_db": fa_db.max(), "fa_min_db": fa_db.min(), "sd_db": deviation_db(fa_db)}
    known_s = time_s[np.isfinite(time_s)]
    return {
        "start": _time_ns(known_s.min()) if len(known_s) else None,
        "end": _time_ns(known_s.max()) if len(known_s) else None,
        "samples": len(fa_db),
        "below_floor": int(np.isneginf(fa_db).sum()),
        **{name: float(value) if np.isfinite(value) else np.nan for name, value in figures.items()},
    }


def _time_ns(time_s: float) -> int:
    return round(time_s * 1e3) * 1_000_000


def measured_s(time_s: Floats) -> float:
    """The time that the readings stand for. A gap counts as one step between readings."""
    steps_s = np.diff(np.unique(time_s[np.isfinite(time_s)]))
    usual_s = steps_s[steps_s <= LONGEST_STEP_S]
    if not len(usual_s):
        return 0.0
    step_s = float(np.median(usual_s))
    return float(np.where(steps_s > max(2.5 * step_s, 2.0), step_s, steps_s).sum()) + step_s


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
class _DayCurve:
    area: str
    nominal_hz: int
    hour: Floats
    fa_db: Floats


class DayCurves:
    """A point has a curve if the 24-hour schedule logged it, or its readings cover the day."""

    def __init__(self, points: Iterable[Sequence[FaSeries]]) -> None:
        self.rows: list[Row] = []
        self.watched: set[Visit] = set()
        self._curves: list[_DayCurve] = []
        for series in points:
            self._add(series)

    def _add(self, series: Sequence[FaSeries]) -> None:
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
                self._curves.append(_DayCurve(area, nominal_hz, hour, fa_db))

    def correction_db(self, series: FaSeries) -> Floats | None:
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


def _records(series: FaSeries) -> Iterator[Row]:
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


_SLACK_S = 1.0  # a clock of whole seconds
_RATE_SLACK = 0.02
_WHOLE_VISIT_S = 1800.0
NOISE_COLUMNS = {
    "frequency_hz": pa.int64(),
    "point": pa.string(),
    "area": pa.string(),
    **FA_COLUMNS,
    "valid": pa.bool_(),
    "used": pa.bool_(),
    "flags": pa.string(),
    "nominal_hz": pa.int64(),
    "session": pa.int64(),  # on an artery: which span of two hours, from 1
    "duration_s": pa.float64(),
    "left_out": pa.int64(),
    "hour_correction_db": pa.float64(),
    "offset_m": pa.float64(),
    "square": pa.string(),
    "bandwidth_hz": pa.float64(),
    "bandwidth_origin": pa.string(),
    "ka_db": pa.float64(),
    "floor_db": pa.float64(),
    "floor_origin": pa.string(),
    "lon": pa.float64(),
    "lat": pa.float64(),
}


def measurements(
    by_point: Iterable[Sequence[FaSeries]], curves: DayCurves
) -> tuple[list[Row], bool]:
    """A row for each point and frequency, and whether short ones had to be used."""
    rows = []
    for series in by_point:
        groups = defaultdict(list)
        for session, one in _in_sessions(series):
            groups[one.point, session, one.frequency_hz].append(one)
        rows += [_row(group, key[1], curves) for key, group in groups.items()]
    points = {name: n for n, name in enumerate(dict.fromkeys(row["point"] for row in rows))}
    rows.sort(key=lambda row: (points[row["point"]], row["session"] or 0, row["frequency_hz"]))

    fit = [row for row in rows if not row["flags"] & LEFT_OUT]
    indicative = 2 * sum("short" in row["flags"] for row in fit) > len(fit)
    for row in rows:
        doubts = row["flags"]
        row["valid"] = not doubts & NOT_VALID
        row["used"] = not doubts & LEFT_OUT and (indicative or "short" not in doubts)
        row["flags"] = ",".join(doubt for doubt in DOUBTS if doubt in doubts)
    return rows, indicative


def _in_sessions(series: Sequence[FaSeries]) -> Iterator[tuple[int | None, FaSeries]]:
    """The series of one point or artery, each with the number of its two hours, if any."""
    timed = []
    for one in series:
        if rules.purpose_of(one.area) == "artery" and np.isfinite(one.time_s[0]):
            timed.append(one)
        else:
            yield None, one
    sessions = list(_sessions(timed))
    mark = {"two_hours"} if len(sessions) > 1 else set()
    for number, session in enumerate(sessions, 1):
        yield from ((number, replace(one, doubts=one.doubts | mark)) for one in session)


def _sessions(left: list[FaSeries]) -> Iterator[list[FaSeries]]:
    """An artery's readings in spans of at most two hours (7.3). A short visit is never cut."""
    while left:
        start_s = min(one.time_s[0] for one in left)
        end_s = start_s + rules.POOLED_WITHIN_S
        session, rest = [], []
        for one in left:
            inside = one.time_s <= end_s
            if inside.all():
                session.append(one)
            elif not inside.any() or np.ptp(one.time_s) <= _WHOLE_VISIT_S:
                rest.append(one)
            else:
                session.append(one.part(inside))
                rest.append(one.part(~inside))
        yield session
        left = rest


def _row(group: list[FaSeries], session: int | None, curves: DayCurves) -> Row:
    doubts: set[str] = set()
    kept, correction_db = _by_hours(_by_offset(group, doubts), curves, doubts)
    time_s = np.concatenate([one.time_s for one in kept])
    figures = fa_statistics(time_s, np.concatenate([one.fa_db for one in kept]))
    duration_s = measured_s(time_s) if np.isfinite(time_s).any() else np.nan
    doubts |= _timing_doubts(int(np.isfinite(time_s).sum()), len(time_s), duration_s)
    doubts = doubts.union(*(one.doubts for one in kept))
    if figures["below_floor"]:
        doubts.add("below_floor")
    if _far_apart(kept):
        doubts.add("moved")
    main = max(kept, key=lambda one: len(one.fa_db))
    return {
        **{key: getattr(main, key) for key in ("frequency_hz", "point", "area", "nominal_hz")},
        **{key: getattr(main, key) for key in ("ka_db", "floor_db", "lon", "lat")},
        **figures,
        "flags": doubts,
        "session": session,
        "duration_s": duration_s,
        "left_out": sum(len(one.fa_db) for one in group) - len(time_s),
        "hour_correction_db": correction_db,
        "offset_m": main.offset.distance_m if main.offset else None,
        "square": main.square.name if main.square else None,
        "bandwidth_hz": main.bandwidth.hz,
        "bandwidth_origin": main.bandwidth.origin,
        "floor_origin": main.floor_origin or None,
    }


def _far_apart(group: Sequence[FaSeries]) -> bool:
    lon, lat = np.array([(one.lon, one.lat) for one in group]).T
    return centre(lon, lat)[2]


def _by_offset(group: list[FaSeries], doubts: set[str]) -> list[FaSeries]:
    """The visits near enough to the point, or all if there is none (6.1.2, 6.2.1, 6.3.2.1)."""
    near = [one for one in group if one.offset is None or one.offset.allowed]
    if len(near) < len(group):
        doubts.add("offset_trimmed" if near else "offset")
    return near or group


def _by_hours(
    group: list[FaSeries], curves: DayCurves, doubts: set[str]
) -> tuple[list[FaSeries], float | None]:
    """Readings of other hours corrected, or else left out (7.1); and the mean correction."""
    if rules.purpose_of(group[0].area) != "census":
        return group, None
    kept, corrections, trimmed = [], [], False
    for one in group:
        outside = np.isfinite(one.local_hour) & ~rules.in_census_hours(one.local_hour)
        if not outside.any():
            kept.append(one)
        elif (added_db := _correction_db(one, curves)) is not None:
            corrections.append(added_db[outside])
            kept.append(replace(one, fa_db=one.fa_db + outside * added_db))
        else:
            trimmed = True
            kept += [] if outside.all() else [one.part(~outside)]
    if trimmed:
        doubts.add("hours_trimmed" if kept else "off_hours")
    if corrections:
        doubts.add("hours_corrected")
    return kept or group, float(np.concatenate(corrections).mean()) if corrections else None


def _correction_db(series: FaSeries, curves: DayCurves) -> Floats | None:
    if series.visit in curves.watched:
        return None  # a curve corrected by itself would add nothing to the census
    measured_db = curves.correction_db(series)
    if measured_db is None and series.hour_correction_db is not None:
        return np.full(len(series.fa_db), series.hour_correction_db)
    return measured_db


def _timing_doubts(timed: int, samples: int, duration_s: float) -> set[str]:
    """At least 8 minutes, at 2 to 10 samples a second (5.7)."""
    if not timed:
        return {"no_time"}
    slowest_hz, fastest_hz = rules.RATE_HZ
    rate_hz = timed / duration_s if duration_s else slowest_hz
    found = {
        "no_time": timed < samples,
        "short": duration_s < rules.MEASURING_S - _SLACK_S,
        "rate": not slowest_hz * (1 - _RATE_SLACK) <= rate_hz <= fastest_hz * (1 + _RATE_SLACK),
    }
    return {doubt for doubt, holds in found.items() if holds}
