"""The record sheets of a portable measurement."""

from collections.abc import Iterator
from pathlib import Path

from drivetest.analysis.doubts import explain
from drivetest.analysis.places import Row
from drivetest.common.language import _
from drivetest.output import record_sheet
from drivetest.output.workbook import new_workbook
from drivetest.procedures.point import sheets
from drivetest.procedures.portable.results import Points
from drivetest.store.folder import RunFolder


def write_workbook(run: RunFolder, out: Path) -> None:
    points = Points(run)
    with new_workbook(out) as book:
        sheets.add_forms(book, points, _form_lines)
        sheets.add_record(book, points)
        sheets.add_table(book, _("Points"), points, *points.point_table())
        sheets.add_table(book, _("Positions"), points, *points.position_table())
        if points.heights:
            sheets.add_table(book, _("Measured height correction"), points, *points.height_table())


def _form_lines(row: Row) -> Iterator[record_sheet.Row]:
    """SRMC 6.1.2 h makes a group's mean the final value, so that stands as the stable value."""
    group = row["positions"] > 1
    mean = _("stable value: the mean of {count} positions", count=row["positions"]) if group else ""
    yield record_sheet.Row(
        row["frequency_hz"],
        row["start"],
        row["end"],
        typical_dbuvm=row["mean_dbuvm"],
        stable_dbuvm=row["mean_dbuvm"],
        by_location={p: row[f"e{p}_dbuvm"] for p in (10, 50, 90)} if group else {},
        label="; ".join(filter(None, (mean, explain(row["flags"])))),
    )
