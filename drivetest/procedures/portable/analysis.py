"""Portable measurement: the positions around each point, and the point's result."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa

from drivetest.analysis.job import Job
from drivetest.analysis.levels import LevelSource, no_levels, samples_writer
from drivetest.analysis.places import Row, write_places, write_rows
from drivetest.common.language import _
from drivetest.common.quantities import format_frequency
from drivetest.procedures.point.analysis import summary_of
from drivetest.procedures.portable import points
from drivetest.procedures.portable.positions import (
    HEIGHT_COLUMNS,
    POSITION_COLUMNS,
    Positions,
    Sorted,
    sort_out,
)
from drivetest.store.phrases import field_unit
from drivetest.store.summary import Summary


def analyze(job: Job) -> Summary:
    # Heights come last, since the readings themselves may say what the correction is.
    sources = [LevelSource(run, correct_height=False) for run in job.runs]
    out = job.out
    unit = field_unit(job.calibrated)
    survey = sources[0].survey
    readings = sort_out(sources)
    positions = Positions([take for run in readings for take in run.takes])
    if not (position_rows := positions.rows()):
        raise no_levels(sources)
    by_point = defaultdict(list)
    for row in position_rows:
        if row["used"]:
            by_point[row["point"], row["frequency_hz"]].append(row)
    point_rows = [points.point_row(rows, job.runs[0].average) for rows in by_point.values()]

    _write_samples(out, sources, readings, positions)
    write_places(out / "positions.parquet", position_rows, POSITION_COLUMNS, survey.transmitter)
    write_places(out / "points.parquet", point_rows, points.POINT_COLUMNS, survey.transmitter)
    write_rows(out / "heights.parquet", positions.heights, HEIGHT_COLUMNS)

    lines = [_height_line(row) for row in positions.heights]
    lines += [points.result_line(row, unit) for row in point_rows]
    warnings = [line for row in point_rows for line in points.doubt_lines(row)]
    skipped = sum(int(np.isnan(run.bare_dbuvm).sum()) for run in readings)
    aimed = _aimed_points(sources, readings)
    setups = [r["setup"].model_copy(update={"aimed": r["point"] in aimed}) for r in point_rows]
    return summary_of(job, setups, lines, warnings, skipped)


def _write_samples(
    out: Path, sources: Sequence[LevelSource], readings: Sequence[Sorted], positions: Positions
) -> None:
    with samples_writer(out) as write:
        for source, run in zip(sources, readings, strict=True):
            pairs, codes = np.unique(run.records[["frequency_hz", "label"]], return_inverse=True)
            added_db = [positions.setup(source, *p).height_correction_db for p in pairs.tolist()]
            texts = (pa.array(column, pa.string()) for column in (run.points, run.positions))
            write(run.records, run.bare_dbuvm + np.array(added_db)[codes], *texts)


def _aimed_points(sources: Sequence[LevelSource], readings: Sequence[Sorted]) -> set[str]:
    aimed = set()
    for source, run in zip(sources, readings, strict=True):
        labels = [label for label, meaning in source.labels.items() if meaning.get("aiming")]
        aimed |= set(run.points[np.isin(run.records["label"], labels)])
    return aimed


def _height_line(row: Row) -> str:
    return _(
        "{frequency}: the measured height correction from {height:g} m to 10 m is {correction:.2f} "
        "dB (pairs: {pairs}). For other runs at {height:g} m, set height_correction = "
        "{correction:.2f} under [antenna].",
        frequency=format_frequency(row["frequency_hz"]),
        height=row["height_m"],
        correction=row["correction_db"],
        pairs=row["pairs"],
    )
