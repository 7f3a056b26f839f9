"""A table of levels: a drive, a time series, a typed sheet or an analyser's trace."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from drivetest.common.errors import InputError
from drivetest.common.language import N_, _
from drivetest.common.quantities import format_frequency
from drivetest.formats.local_time import NO_TIME, LocalClock
from drivetest.formats.sweep_logs import MAX_POINTS
from drivetest.formats.tables.cells import degrees, split_number
from drivetest.formats.tables.columns import (
    Column,
    fold_name,
    hertz_in,
    pick,
    plain_unit,
    with_role,
)
from drivetest.formats.tables.large import (
    Batch,
    LargeTable,
    distinct,
    measures,
    rows_above,
    scaled,
)
from drivetest.formats.tables.moments import only_day_ns, split_moment
from drivetest.formats.tables.positions import find_positions
from drivetest.formats.tables.times import TimeReader, find_times
from drivetest.formats.text import Advance
from drivetest.importer.flags import Flags
from drivetest.importer.labels import UNREADABLE, LabelReader, label_columns, point_numbers
from drivetest.importer.levels import (
    LevelColumn,
    cell_flags,
    column_scale_hz,
    find_frequency_column,
    find_levels,
    in_unit,
    placeholders,
    sample_numbers,
    several_levels,
    stated_frequency_hz,
    stated_unit,
)
from drivetest.importer.source import Rows, Source, constant, new_sweep
from drivetest.method.arrays import Floats, Ints
from drivetest.method.levels import LEVEL_UNITS, find_level_unit
from drivetest.store.events import Label
from drivetest.store.journal import Sweep
from drivetest.survey.model import Survey
from drivetest.survey.traits import FileShape, Traits

_LEAST_POINTS = 3
_DETECTORS = {
    "peak": ("peak", "pos", "positive", "pospeak", "positivepeak", "maxpeak", "autopeak"),
    "average": ("average", "aver", "avg", "videoaverage"),
}


class TableSource(Source):
    def __init__(self, path: Path, flags: Flags, survey: Survey) -> None:
        super().__init__(path, flags, survey)
        self._table = table = LargeTable(path)
        self.left_out = table.left_out
        self._places = (
            None if flags.track else find_positions(table, flags.lon, flags.lat, flags.crs)
        )
        self._times = self._find_times()
        taken = [c for r in (self._places, self._times) if r for c in (*r.numeric, *r.textual)]
        taken += [pick(table.columns, flags.level)] if flags.level else []
        free = [column for column in table.columns if column not in taken]
        self._frequency = find_frequency_column(table, free)
        self._label_columns = label_columns([c for c in free if c != self._frequency])
        if not (self._places or self._times or self._label_columns or flags.track):
            self._frequency, self.has_sweeps = _trace_axis(table, self._frequency)
        self._unit_column = next(iter(with_role(free, "unit")), None)
        taken += [
            *self._label_columns.values(),
            *filter(None, (self._frequency, self._unit_column)),
        ]
        self._levels = find_levels(table, flags, [c for c in table.columns if c not in taken])
        self._units = self._find_units()
        self.format = N_("analyser trace") if self.has_sweeps else N_("table")
        self.placed = self._places is not None
        self._station = self._stated_place()
        self._above: dict[str, float] = {}

    def _find_times(self) -> TimeReader | None:
        hints = self.flags.times
        if hints.start_ns is None:
            hints = replace(hints, start_ns=_stated_start_ns(self._table))
        times = find_times(self._table, self.flags.time, hints)
        if times and not times.has_clock and (self.flags.track or self._is_drive()):
            return None  # a date alone says nothing of the way driven
        if times:
            self.timed, self.dated, self.zone_assumed = True, times.dated, times.zone_assumed
        return times

    def _is_drive(self) -> bool:
        pointed = any(column.suggests("point") for column in self._table.columns)
        return bool(self._places) and self.survey.traits.moving and not pointed

    def _find_units(self) -> list[str | None]:
        """Each level column's own unit. One that has none is in the unit of the others."""
        written = [
            stated_unit(self._table, each.column, self._unit_column) for each in self._levels
        ]
        units = [find_level_unit(unit) for unit in written]
        self.unit = next(filter(None, units), None)
        unknown = next(
            (text for text, unit in zip(written, units, strict=True) if text and not unit), ""
        )
        if unknown and not self.flags.unit:
            raise InputError(
                _(
                    '{file} gives its levels in "{unit}", which is not a known unit. If it is one '
                    "of {units}, say which with --unit.",
                    file=self.path,
                    unit=unknown[:40],
                    units=", ".join(LEVEL_UNITS),
                )
            )
        return units

    def _stated_place(self) -> tuple[float, float] | None:
        """A station's own position, above its table."""
        lon = degrees(self._table.setting("longitude", "lon", "经度"), "EW")
        lat = degrees(self._table.setting("latitude", "lat", "纬度"), "NS")
        if lon is None or lat is None or abs(lon) > 180 or abs(lat) > 90 or lon == lat == 0:
            return None
        return lon, lat

    def shape(self) -> FileShape:
        labels = {*self._label_columns, *(key for each in self._levels for key in each.label)}
        if self.has_sweeps:
            return "spectrum"
        position = self._label_columns.get("position")
        if position and any(len(text) > 12 for text in self._table.sample(position)):
            labels.remove("position")  # coordinates, not a position's number
        if "position" in labels and ("point" in labels or position or not self.placed):
            return "route" if self.flags.track else "positions"
        if self.placed or self.flags.track:
            return "route"
        if self._frequency and labels & {"polarisation", "azimuth"} and "point" not in labels:
            return "spectrum"
        if "point" in labels and not self.timed:
            return "positions"
        return "series" if self._station and self.timed else "route"

    def first_time_ns(self) -> int | None:
        times = self._find_times()
        time_ns = times.read(self._table.head) if times else np.array([NO_TIME])
        known = time_ns[time_ns != NO_TIME]
        return int(np.median(known[:9])) if len(known) else None

    def sweeps(self, traits: Traits, advance: Advance | None) -> Iterator[Sweep]:
        """One sweep for each run of rising frequencies."""
        parts, count = [], 0
        for rows in self.rows(traits, advance):
            unit = self.flags.unit or self.unit
            keep = self.left_out.screen(
                rows.lines,
                no_frequency=np.isnan(rows.frequency_hz),
                no_level=np.isnan(rows.reading) | (rows.flags != 0),  # a sweep holds no bounds
                placeholder=placeholders(rows.reading, unit, self.flags.missing),
            )
            # A point with no level keeps its place, so that all sweeps have the same frequencies.
            tuned = np.isfinite(rows.frequency_hz)
            parts.append(
                np.array([rows.frequency_hz, np.where(keep, rows.reading, np.nan)])[:, tuned]
            )
            if (count := count + len(rows)) > MAX_POINTS:
                raise InputError(
                    _(
                        "{file} has more than {most} points. Split it.",
                        file=self.path,
                        most=MAX_POINTS,
                    )
                )
        label = self.labels.number(_analyser_label(self._table.settings) | self.flags.label)
        start_ns = self.flags.times.start_ns or _stated_start_ns(self._table) or NO_TIME
        time_ns = int(LocalClock(self.flags.times.zone).to_utc(np.array([start_ns]))[0])
        points = np.concatenate([np.empty((2, 0)), *parts], axis=1)
        falls = np.flatnonzero(np.diff(points[0]) < 0) + 1
        for frequency_hz, levels in np.split(points, falls, axis=1):
            if len(levels):
                yield new_sweep(time_ns, frequency_hz, levels, label)

    def rows(self, traits: Traits, advance: Advance | None) -> Iterator[Rows]:
        if traits.moving and self._levels[0].label:
            raise several_levels(self._table, [each.column for each in self._levels])
        labels = LabelReader({} if traits.moving else self._label_columns)
        scale_hz, fixed_hz = self._find_frequencies()
        self._describe(labels, fixed_hz)
        readers = [reader for reader in (self._places, self._times) if reader]
        numeric = [each.column for each in self._levels] + [c for r in readers for c in r.numeric]
        textual = [*labels.columns.values(), *(c for r in readers for c in r.textual)]
        numeric += [self._frequency] if self._frequency else []
        textual += [self._unit_column] if self._unit_column else []
        typed = traits.typed_sheets or "point" in labels.columns
        for batch in self._table.batches(numeric, textual, advance):
            count = len(batch)
            label, points = self._labelled(labels, batch)
            lon, lat = self._read_places(batch, traits)
            if self._frequency:
                found = measures(self._table, batch, self._frequency)
                frequency_hz = scaled(found, scale_hz, hertz_in)
                if typed:
                    frequency_hz = self._filled_down(frequency_hz, batch, self._frequency)
            else:
                frequency_hz = constant(fixed_hz[0], count)
            if typed and self._places and "point" in labels.columns:
                lon, lat = _place_of_point(lon, lat, points)
            time_ns = self._times.read(batch) if self._times else constant(NO_TIME, count)
            plain = constant(0, count), constant(False, count)
            shared = Rows(batch.lines, time_ns, frequency_hz, lon, lon, lat, label[0], *plain)
            yield self._with_levels(shared, batch, fixed_hz, label, traits)

    def _find_frequencies(self) -> tuple[float, list[float]]:
        """The scale of the frequency column, or else each level column's frequency."""
        known_hz = self.wanted_frequencies_hz()
        if self._frequency:
            return column_scale_hz(self._table, self._frequency, self.flags, known_hz), []
        if self._levels[0].frequency_hz:
            return 1.0, [each.frequency_hz or np.nan for each in self._levels]
        stated_hz = stated_frequency_hz(self._table, self.flags, known_hz)
        return 1.0, [stated_hz or float(self.only_frequency_hz())] * len(self._levels)

    def _describe(self, labels: LabelReader, fixed_hz: list[float]) -> None:
        columns: dict[str, list[Column | None]] = {
            "time": [self._times.date, self._times.column] if self._times else [],
            "lat": [self._places.north] if self._places else [],
            "lon": [self._places.east] if self._places else [],
            "frequency": [self._frequency],
            "level": [each.column for each in self._levels[:12]],
            **{role: [column] for role, column in labels.columns.items()},
        }
        for role, found in columns.items():
            if titles := [column.title for column in found if column]:
                self.chosen[role] = " + ".join(titles)
        if len(set(fixed_hz)) == 1:
            self.chosen["frequency"] = format_frequency(fixed_hz[0])

    def _read_places(self, batch: Batch, traits: Traits) -> tuple[Floats, Floats]:
        if self._places:
            return self._places.read(batch)
        own = not traits.moving and self.survey.fixed.lat is None
        lon, lat = self._station if own and self._station else (np.nan, np.nan)
        return constant(lon, len(batch)), constant(lat, len(batch))

    def _labelled(self, reader: LabelReader, batch: Batch) -> tuple[list[Ints], Ints]:
        """The label numbers for each level column, and a number for each row's point."""
        if not reader.columns:
            numbers = [self.labels.number(each.label) for each in self._levels]
            return [constant(number, len(batch)) for number in numbers], constant(0, len(batch))
        labels, index = reader.read(batch)
        extras = {str(each.label): each.label for each in self._levels}  # mostly one, and empty
        by_extra = {
            key: np.array(
                [UNREADABLE if one is None else self.labels.number(one | extra) for one in labels]
            )[index]
            for key, extra in extras.items()
        }
        return [by_extra[str(each.label)] for each in self._levels], point_numbers(labels)[index]

    def _filled_down(self, values: Floats, batch: Batch, column: Column) -> Floats:
        """A value that is written only on the first row of its group holds for those below."""
        if np.isnan(values).any():
            texts, index = distinct(batch[column])
            above = rows_above(np.array([not text for text in texts])[index])
            values = np.where(above >= 0, values[above], self._above.get(column.title, np.nan))
        self._above[column.title] = float(values[-1])
        return values

    def _with_levels(
        self, shared: Rows, batch: Batch, fixed_hz: list[float], labels: list[Ints], traits: Traits
    ) -> Rows:
        readings = [
            self._readings(batch, *each) for each in zip(self._levels, self._units, strict=True)
        ]
        if len(readings) == 1:
            return replace(shared, reading=readings[0][0], flags=readings[0][1])
        reading, flags = (np.column_stack(part) for part in zip(*readings, strict=True))
        # An empty cell among others is no fault. Of a row with none, one is kept to be counted.
        counted = ~np.isnan(reading)
        counted[:, 0] |= ~counted.any(axis=1)
        keep = counted | traits.keeps_gaps
        row, column = np.nonzero(keep)
        return Rows(
            shared.lines[row],
            shared.time_ns[row],
            np.array(fixed_hz)[column] if fixed_hz else shared.frequency_hz[row],
            reading[keep],
            shared.lon[row],
            shared.lat[row],
            np.column_stack(labels)[keep],
            flags[keep],
            ~counted[keep],
        )

    def _readings(
        self, batch: Batch, level: LevelColumn, own_unit: str | None
    ) -> tuple[Floats, Ints]:
        found = measures(self._table, batch, level.column, bounds=True)
        if self.unit is None:
            return found.values, cell_flags(found, found.values)
        if self._unit_column and not level.column.unit:
            texts, index = distinct(batch[self._unit_column])
            units = {
                plain_unit(t): np.flatnonzero(index == n) for n, t in enumerate(texts[:50]) if t
            }
            found = found._replace(units=units | found.units)
        reading = in_unit(found, own_unit or self.unit, self.unit)
        return reading, cell_flags(found, reading)


def _place_of_point(lon: Floats, lat: Floats, points: Ints) -> tuple[Floats, Floats]:
    """A point's position, written on its first row, holds for its other rows."""
    above = rows_above(np.isnan(lon) & (np.diff(points, prepend=-1) == 0))
    return lon[above], lat[above]


def _trace_axis(table: LargeTable, named: Column | None) -> tuple[Column | None, bool]:
    """The frequency column, and whether the table is a trace. With no header it is the first."""
    column = named or (table.columns[0] if not table.columns[0].heading else None)
    if column is None or len(table.columns) < 2:
        return named, False
    values = [number for number, _unit in sample_numbers(table, column)]
    rising = len(values) >= _LEAST_POINTS and np.mean(np.diff(values) > 0) > 0.6
    return (column, True) if rising else (named, False)


def _analyser_label(settings: dict[str, str]) -> Label:
    label: Label = {}
    width = split_number(settings.get("rbw") or settings.get("resolutionbandwidth", ""), ".")
    if width and width[0] > 0:
        label["bandwidth_hz"] = width[0] * (hertz_in(width[1]) or 1.0)
    if word := fold_name(settings.get("detector", ""))[:40]:
        label["detector"] = next((name for name, ways in _DETECTORS.items() if word in ways), word)
    return label


def _stated_start_ns(table: LargeTable) -> int | None:
    """The local date and time that stand above the table, if they are unambiguous."""
    keys = ("timestamp", "starttime", "utcstarttime", "datetime", "date")
    moment = split_moment(table.setting(*keys, "日期", "测量日期", "测试日期"))
    if not moment or (day_ns := only_day_ns(moment.date)) is None or moment.offset_s:
        return None
    clock = moment if moment.clock_ns is not None else split_moment(table.setting("time"))
    return day_ns + ((clock and clock.clock_ns) or 0)
