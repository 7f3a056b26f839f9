"""The rows of noise.parquet: the rules on offset, hours, two hours and duration, applied."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from drivetest.analysis.places import Row, centre
from drivetest.method.arrays import Floats
from drivetest.method.noise import rules
from drivetest.procedures.noise.doubts import DOUBTS, LEFT_OUT, NOT_VALID
from drivetest.procedures.noise.figures import Series
from drivetest.procedures.noise.hours import DayCurves
from drivetest.procedures.noise.statistics import FA_COLUMNS, fa_statistics, measured_s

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


def measurements(by_point: Iterable[Sequence[Series]], curves: DayCurves) -> tuple[list[Row], bool]:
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


def _in_sessions(series: Sequence[Series]) -> Iterator[tuple[int | None, Series]]:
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


def _sessions(left: list[Series]) -> Iterator[list[Series]]:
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


def _row(group: list[Series], session: int | None, curves: DayCurves) -> Row:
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


def _far_apart(group: Sequence[Series]) -> bool:
    lon, lat = np.array([(one.lon, one.lat) for one in group]).T
    return centre(lon, lat)[2]


def _by_offset(group: list[Series], doubts: set[str]) -> list[Series]:
    """The visits near enough to the point, or all if there is none (6.1.2, 6.2.1, 6.3.2.1)."""
    near = [one for one in group if one.offset is None or one.offset.allowed]
    if len(near) < len(group):
        doubts.add("offset_trimmed" if near else "offset")
    return near or group


def _by_hours(
    group: list[Series], curves: DayCurves, doubts: set[str]
) -> tuple[list[Series], float | None]:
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


def _correction_db(series: Series, curves: DayCurves) -> Floats | None:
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
