"""Fixed measurement: periods, hours and months of each station and frequency."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from drivetest.analysis.job import Job
from drivetest.analysis.levels import LevelSource, label_texts, no_levels, samples_writer
from drivetest.analysis.places import Row, placed, point_names, write_places, write_rows
from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.common.message import Message
from drivetest.common.progress import progress
from drivetest.procedures.fixed.periods import (
    HOUR_COLUMNS,
    MONTH_COLUMNS,
    SERIES_COLUMNS,
    month_rows,
)
from drivetest.procedures.fixed.series import NEVER_NS, Series
from drivetest.procedures.fixed.wording import doubt_lines, month_lines, period_line, result_line
from drivetest.procedures.point.analysis import PointSetup, summary_of
from drivetest.store.phrases import field_unit
from drivetest.store.streams import NO_TIME_NS
from drivetest.store.summary import Summary
from drivetest.store.tables import write_table
from drivetest.survey.model import Survey

MAX_SERIES = 5000
STATION_COLUMNS = SERIES_COLUMNS | {
    "period_s": pa.float64(),
    "periods": pa.int64(),
    "valid_periods": pa.int64(),
    "stable_periods": pa.int64(),
}
DISTRIBUTION_COLUMNS = {
    "frequency_hz": pa.int64(),
    "point": pa.string(),
    "percent": pa.float64(),
    "field_dbuvm": pa.float64(),
}
DISTRIBUTION_PERCENTS = (0.1, 0.2, 0.5, *range(1, 100), 99.5, 99.8, 99.9)


class _BatchSpan(NamedTuple):
    """Where a batch lies in its journal, under its earliest time."""

    from_ns: int
    source: int
    first: int
    length: int


def analyze(job: Job) -> Summary:
    """Reads the journals twice: as stored, then by time. So files may come in any order."""
    sources = [LevelSource(run) for run in job.runs]
    out = job.out
    unit = field_unit(job.calibrated)
    names = point_names(sources)
    with progress(_("Analysing the periods"), 2 * sum(s.count for s in sources)) as advance:
        places, skipped = _write_samples(sources, names, out, advance)
        gatherer = _Gatherer(job.survey)
        for place in sorted(places):
            gatherer.add(sources[place.source], names[place.source], place)
            advance(place.length)
    if not (series := gatherer.in_order()):
        raise no_levels(sources)
    stations, months = _write_tables(series, out, sources[0].survey)
    said: list[str] = []
    warnings: list[Message] = []
    for one, station, its_months in zip(series, stations, months, strict=True):
        said.append(result_line(one.setup, station, unit))
        said += [f"  {x}" for x in (period_line(station), *month_lines(its_months))]
        warnings += doubt_lines(one.setup, station, one.doubted)
    setups = [one.setup for one in series]
    return summary_of(job, setups, said, warnings, skipped)


def _write_samples(
    sources: Sequence[LevelSource],
    names: Sequence[dict[int, str]],
    out: Path,
    advance: Callable[[float], None],
) -> tuple[list[_BatchSpan], int]:
    places, skipped = [], 0
    with samples_writer(out) as write:
        for number, source in enumerate(sources):
            for batch in source.batches():
                records = placed(batch.records, source.survey.fixed.place)
                no_positions = pa.nulls(len(records), pa.string())
                write(records, batch.field_dbuvm, label_texts(records, names[number]), no_positions)
                times_ns = records["time_ns"]
                from_ns = times_ns.min(where=times_ns != NO_TIME_NS, initial=NEVER_NS)
                places.append(_BatchSpan(int(from_ns), number, batch.first, len(records)))
                skipped += int(np.isnan(batch.field_dbuvm).sum())
                advance(len(records))
    return places, skipped


class _Gatherer:
    """Hands each batch's readings to their series."""

    def __init__(self, survey: Survey) -> None:
        self._survey = survey
        self._series: dict[tuple[str, int], Series] = {}
        self._known: dict[tuple[LevelSource, int, int], Series] = {}

    def add(self, source: LevelSource, names: dict[int, str], place: _BatchSpan) -> None:
        for series in self._series.values():
            series.release(place.from_ns)
        batch = source.batch(place.first, place.length)
        all_records = placed(batch.records, source.survey.fixed.place)
        for group in batch.groups:
            records, fields = all_records[group.index], batch.field_dbuvm[group.index]
            if (empty := np.isnan(fields)).any():
                records, fields = records[~empty], fields[~empty]
            if not len(fields):
                continue
            if (key := (source, group.frequency_hz, group.label)) not in self._known:
                setup = PointSetup.at(*key, names[group.label])
                self._known[key] = self._series_of(setup)
            self._known[key].add(records, fields)

    def _series_of(self, setup: PointSetup) -> Series:
        if series := self._series.get(key := (setup.point, setup.frequency_hz)):
            series.setup = series.setup.joined(setup)
            return series
        if len(self._series) >= MAX_SERIES:
            raise InputError(
                _(
                    "There are over {limit} pairs of point and frequency. Analyse fewer runs, "
                    "or check the file's point and frequency columns.",
                    limit=MAX_SERIES,
                )
            )
        period_s = self._survey.fixed.period_of(setup.channel)
        self._series[key] = Series(setup, period_s, self._survey.zone)
        return self._series[key]

    def in_order(self) -> list[Series]:
        return [self._series[key] for key in sorted(self._series)]


def _write_tables(
    series: Sequence[Series], out: Path, survey: Survey
) -> tuple[list[Row], list[list[Row]]]:
    periods = [one.finish() for one in series]
    stations = [one.station_row(table) for one, table in zip(series, periods, strict=True)]
    months = [month_rows(one.hours) for one in series]
    distribution = [
        {"frequency_hz": one.setup.frequency_hz, "point": one.setup.point}
        | {"percent": percent, "field_dbuvm": field_dbuvm}
        for one in series
        for percent, field_dbuvm in zip(
            DISTRIBUTION_PERCENTS,
            one.distribution.exceeded_dbuvm(DISTRIBUTION_PERCENTS),
            strict=True,
        )
    ]
    write_table(out / "periods.parquet", pa.concat_tables(periods))
    write_rows(out / "hours.parquet", [row for one in series for row in one.hours], HOUR_COLUMNS)
    write_rows(out / "months.parquet", [row for rows in months for row in rows], MONTH_COLUMNS)
    write_rows(out / "distribution.parquet", distribution, DISTRIBUTION_COLUMNS)
    write_places(out / "stations.parquet", stations, STATION_COLUMNS, survey.transmitter)
    return stations, months
