"""An analyser's saved trace: a table of rising frequencies, under the instrument's settings."""

from collections.abc import Iterator

import numpy as np

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.formats.local_time import NO_TIME, LocalClock
from drivetest.formats.sweep_logs import MAX_POINTS
from drivetest.formats.tables.cells import split_number
from drivetest.formats.tables.columns import Column, fold_name, hertz_in
from drivetest.formats.tables.large import LargeTable
from drivetest.formats.tables.moments import DAY_NS, readings_of, split_moment
from drivetest.importer.frequencies import sample_numbers
from drivetest.importer.labels import Label
from drivetest.importer.levels import placeholders
from drivetest.importer.source import Rows, Source
from drivetest.method.arrays import Floats
from drivetest.store.journal import Sweep

_LEAST_POINTS = 3
_DETECTORS = {
    "peak": ("peak", "pos", "positive", "pospeak", "positivepeak", "maxpeak", "autopeak"),
    "average": ("average", "aver", "avg", "videoaverage"),
}


def trace_axis(table: LargeTable, named: Column | None) -> tuple[Column | None, bool]:
    """The frequency column, and whether the table is a trace. With no header it is the first."""
    column = named or (table.columns[0] if not table.columns[0].heading else None)
    if column is None or len(table.columns) < 2:
        return named, False
    values = [number for number, _unit in sample_numbers(table, column)]
    rising = len(values) >= _LEAST_POINTS and np.mean(np.diff(values) > 0) > 0.6
    return (column, True) if rising else (named, False)


def analyser_label(settings: dict[str, str]) -> Label:
    label: Label = {}
    width = split_number(settings.get("rbw") or settings.get("resolutionbandwidth", ""), ".")
    if width and width[0] > 0:
        label["bandwidth_hz"] = width[0] * (hertz_in(width[1]) or 1.0)
    if word := fold_name(settings.get("detector", ""))[:40]:
        label["detector"] = next((name for name, ways in _DETECTORS.items() if word in ways), word)
    return label


def stated_start_ns(table: LargeTable) -> int | None:
    """The local date and time that stand above the table, if they are beyond doubt."""
    settings = table.settings
    keys = (
        "timestamp",
        "starttime",
        "utcstarttime",
        "datetime",
        "date",
        "日期",
        "测量日期",
        "测试日期",
    )
    moment = split_moment(next(filter(None, map(settings.get, keys)), ""))
    days = set(readings_of(moment.date).values()) if moment else set()
    if moment is None or len(days) != 1 or moment.offset_s:
        return None
    clock = moment if moment.clock_ns is not None else split_moment(settings.get("time", ""))
    return days.pop() * DAY_NS + ((clock and clock.clock_ns) or 0)


def as_sweeps(
    source: Source, table: LargeTable, batches: Iterator[Rows], label: int
) -> Iterator[Sweep]:
    """One sweep for each run of rising frequencies."""
    parts, count = [], 0
    for rows in batches:
        unit = source.flags.unit or source.unit
        keep = source.left_out.screen(
            rows.lines,
            no_frequency=np.isnan(rows.frequency_hz),
            no_level=np.isnan(rows.reading),
            placeholder=placeholders(rows.reading, unit, source.flags.missing),
        )
        # A point with no level keeps its place, so that all sweeps have the same frequencies.
        tuned = np.isfinite(rows.frequency_hz)
        parts.append(np.array([rows.frequency_hz, np.where(keep, rows.reading, np.nan)])[:, tuned])
        if (count := count + len(rows)) > MAX_POINTS:
            raise InputError(
                _(
                    "{file} has more than {most} points. Split it.",
                    file=source.path,
                    most=MAX_POINTS,
                )
            )
    start_ns = source.flags.times.start_ns or stated_start_ns(table) or NO_TIME
    time_ns = int(LocalClock(source.flags.times.zone).to_utc(np.array([start_ns]))[0])
    points = np.concatenate([np.empty((2, 0)), *parts], axis=1)
    for frequency_hz, levels in np.split(
        points, np.flatnonzero(np.diff(points[0]) < 0) + 1, axis=1
    ):
        if len(levels):
            yield new_sweep(time_ns, frequency_hz, levels, label)


def new_sweep(time_ns: int, frequency_hz: Floats, levels: Floats, label: int) -> Sweep:
    step_hz = float(frequency_hz[-1] - frequency_hz[0]) / max(len(levels) - 1, 1)
    even_hz = frequency_hz[0] + step_hz * np.arange(len(levels))
    uneven_hz = frequency_hz if np.abs(frequency_hz - even_hz).max() > 0.01 else None
    start_hz = float(frequency_hz[0])
    return Sweep(time_ns, start_hz, step_hz, levels.astype(np.float32), label, 0, uneven_hz)
