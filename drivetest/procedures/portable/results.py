"""A portable measurement's results, their tables, and the workbook."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from drivetest.analysis.flags import explain
from drivetest.analysis.places import Row
from drivetest.common.language import _
from drivetest.common.quantities import format_frequency
from drivetest.output import record_sheet
from drivetest.output.workbook import new_workbook
from drivetest.procedures.point import sheets
from drivetest.procedures.point.analysis import title
from drivetest.procedures.point.results import PointResults
from drivetest.store.folder import RunFolder

Table = tuple[list[str], list[list[object]]]


class PortableResults(PointResults):
    """Each of `rows` also has `taken`: its positions, at every height."""

    def __init__(self, run: RunFolder) -> None:
        super().__init__(run, "points")
        self.heights = self.table("heights")
        taken: defaultdict[tuple[int, str], list[Row]] = defaultdict(list)
        for position in self.table("positions"):
            taken[position["frequency_hz"], position["point"]].append(position)
        for row in self.rows:
            row["taken"] = taken[row["frequency_hz"], row["point"]]

    def point_table(self) -> Table:
        header = [
            _("Point and frequency"),
            _("Positions"),
            _("Mean (SRMC)"),
            _("50 % of locations (GB/T 14109)"),
            _("Spread (dB)"),
            _("Calls for a group"),
            _("Stands for a height of (m)"),
            _("Remarks"),
        ]
        return header, [
            [
                title(row["setup"]),
                row["positions"],
                row["mean_dbuvm"],
                row["e50_dbuvm"],
                row["spread_db"],
                None if row["spread_db"] is None else _("yes") if row["needs_group"] else _("no"),
                row["setup"].reference_height_m,
                explain(row["flags"]),
            ]
            for row in self.rows
        ]

    def position_table(self) -> Table:
        header = [
            _("Point and frequency"),
            _("Position"),
            _("Start"),
            _("Antenna height (m)"),
            _("Height correction factor (dB)"),
            _("Readings"),
            _("Field strength ({unit})", unit=self.unit),
            _("Remarks"),
        ]
        unused = _("only for the height correction")
        return header, [
            [
                title(row["setup"]),
                taken["position"],
                self.clock(taken["start"]),
                taken["height_m"],
                taken["height_correction_db"],
                taken["samples"],
                taken["field_dbuvm"],
                explain(taken["flags"]) if taken["used"] else unused,
            ]
            for row in self.rows
            for taken in row["taken"]
        ]

    def height_table(self) -> Table:
        header = [
            _("Frequency"),
            _("Antenna height (m)"),
            _("Pairs"),
            _("Measured correction to 10 m (dB)"),
            _("Standard deviation (dB)"),
        ]
        keys = ("height_m", "pairs", "correction_db", "sd_db")
        return header, [
            [format_frequency(row["frequency_hz"]), *(row[key] for key in keys)]
            for row in self.heights
        ]


def write_workbook(run: RunFolder, out: Path) -> None:
    points = PortableResults(run)
    with new_workbook(out) as book:
        sheets.add_forms(book, points, _form_lines)
        sheets.add_record(book, points)
        sheets.add_table(book, _("Points"), points, *points.point_table())
        sheets.add_table(book, _("Positions"), points, *points.position_table())
        if points.heights:
            sheets.add_table(book, _("Measured height correction"), points, *points.height_table())


def _form_lines(row: Row) -> Iterator[record_sheet.FormRow]:
    """SRMC 6.1.2 h makes a group's mean the final value, so that stands as the stable value."""
    group = row["positions"] > 1
    mean = _("stable value: the mean of {count} positions", count=row["positions"]) if group else ""
    yield record_sheet.FormRow(
        row["frequency_hz"],
        row["start"],
        row["end"],
        typical_dbuvm=row["mean_dbuvm"],
        stable_dbuvm=row["mean_dbuvm"],
        by_location={p: row[f"e{p}_dbuvm"] for p in (10, 50, 90)} if group else {},
        label="; ".join(filter(None, (mean, explain(row["flags"])))),
    )
