"""Fixed measurement: periods, hours and months of each station and frequency."""

from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from drivetest.analysis.job import Job
from drivetest.analysis.levels import LevelSource, label_texts, no_levels, samples_writer
from drivetest.analysis.places import placed, point_names, write_places
from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.common.progress import progress
from drivetest.procedures.fixed.series import NEVER_NS, Series
from drivetest.procedures.fixed.tables import DistributionRow, FixedResult, HourRow, MonthRow
from drivetest.procedures.point.analysis import PointSetup, summary_of
from drivetest.store.phrases import field_unit
from drivetest.store.rows import write_rows
from drivetest.store.streams import NO_TIME_NS
from drivetest.store.summary import Summary
from drivetest.store.tables import write_table

MAX_SERIES = 5000


class _BatchSpan(NamedTuple):
    """Where a batch lies in its journal, under its earliest time."""

    from_ns: int
    source: int
    first: int
    length: int


def analyze(job: Job) -> Summary:
    """Reads the journals twice: as stored, then by time. So files may come in any order."""
    sources = [LevelSource(run) for run in job.runs]
    names = point_names(sources)
    with progress(_("Analysing the periods"), 2 * sum(s.count for s in sources)) as advance:
        spans, skipped = _write_samples(sources, names, job.out, advance)
        series = _gather(sources, names, spans, advance)
    if not series:
        raise no_levels(sources)
    stations = _write_tables(series, job)
    lines: list[str] = []
    for station in stations:
        lines.append(f"{station.headline(field_unit(job.calibrated))}; {station.setup.height_note}")
        lines += [f"  {line}" for line in station.details()]
    warnings = [warning for station in stations for warning in station.warnings()]
    return summary_of(job, [station.setup for station in stations], lines, warnings, skipped)


def _write_samples(
    sources: Sequence[LevelSource],
    names: Sequence[dict[int, str]],
    out: Path,
    advance: Callable[[float], None],
) -> tuple[list[_BatchSpan], int]:
    spans, skipped = [], 0
    with samples_writer(out) as write:
        for number, source in enumerate(sources):
            for batch in source.batches():
                records = placed(batch.records, source.survey.fixed.place)
                no_positions = pa.nulls(len(records), pa.string())
                write(records, batch.field_dbuvm, label_texts(records, names[number]), no_positions)
                times_ns = records["time_ns"]
                from_ns = times_ns.min(where=times_ns != NO_TIME_NS, initial=NEVER_NS)
                spans.append(_BatchSpan(int(from_ns), number, batch.first, len(records)))
                skipped += int(np.isnan(batch.field_dbuvm).sum())
                advance(len(records))
    return spans, skipped


def _gather(
    sources: Sequence[LevelSource],
    names: Sequence[dict[int, str]],
    spans: Sequence[_BatchSpan],
    advance: Callable[[float], None],
) -> list[Series]:
    """Hand each batch's readings to their series, the earliest batch first."""
    survey = sources[0].survey
    found: dict[tuple[str, int], Series] = {}

    @cache
    def series_of(source: int, frequency_hz: int, label: int) -> Series:
        point = names[source][label]
        setup = PointSetup.at(sources[source], frequency_hz, label).replace(point=point)
        if (key := (point, frequency_hz)) in found:
            found[key].setup = found[key].setup.joined(setup)
        elif len(found) < MAX_SERIES:
            found[key] = Series(setup, survey.fixed.period_of(setup.channel), survey.zone)
        else:
            raise InputError(
                _(
                    "There are over {limit} pairs of point and frequency. Analyse fewer runs, "
                    "or check the file's point and frequency columns.",
                    limit=MAX_SERIES,
                )
            )
        return found[key]

    for span in sorted(spans):
        for series in found.values():
            series.release(span.from_ns)
        batch = sources[span.source].batch(span.first, span.length)
        all_records = placed(batch.records, sources[span.source].survey.fixed.place)
        for group in batch.groups:
            records, fields = all_records[group.index], batch.field_dbuvm[group.index]
            if (empty := np.isnan(fields)).any():
                records, fields = records[~empty], fields[~empty]
            if len(fields):
                series_of(span.source, group.frequency_hz, group.label).add(records, fields)
        advance(span.length)
    return [found[key] for key in sorted(found)]


def _write_tables(series: Sequence[Series], job: Job) -> list[FixedResult]:
    out, periods = job.out, [one.finish() for one in series]
    stations = [one.result(table) for one, table in zip(series, periods, strict=True)]
    distribution = [row for one in series for row in one.distribution()]
    write_table(out / "periods.parquet", pa.concat_tables(periods))
    write_rows(out / "hours.parquet", HourRow, [row for one in series for row in one.hours])
    write_rows(out / "months.parquet", MonthRow, [row for one in stations for row in one.months])
    write_rows(out / "distribution.parquet", DistributionRow, distribution)
    write_places(out / "stations.parquet", [one.row for one in stations], job.survey.transmitter)
    return stations
