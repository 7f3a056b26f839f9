"""The results of a portable measurement, and their tables for the page and the workbook."""

from collections import defaultdict

from drivetest.analysis.doubts import explain
from drivetest.analysis.places import Row
from drivetest.common.language import _
from drivetest.common.quantities import format_frequency
from drivetest.procedures.point.results import Results
from drivetest.procedures.point.summary import title
from drivetest.store.folder import RunFolder

Table = tuple[list[str], list[list[object]]]


class Points(Results):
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
