"""The tables of a fixed measurement, the same in the page and in the workbook."""

from collections.abc import Iterable, Iterator

from drivetest.analysis.doubts import explain
from drivetest.analysis.places import Row
from drivetest.common.language import N_, _
from drivetest.method.fading import PERCENTS
from drivetest.procedures.point.results import Results

Table = tuple[list[str], Iterator[list[object]]]

SUFFICIENCY = {
    "full": N_("enough"),
    "minimum": N_("the minimum"),
    "insufficient": N_("too few"),
}


def periods(results: Results, rows: Iterable[Row], percents: Iterable[int] = PERCENTS) -> Table:
    percents = tuple(percents)
    header = [
        _("Start"),
        _("Measured (min)"),
        _("Level"),
        _("Maximum"),
        *(f"E{percent}" for percent in percents),
        _("Fade depth (dB)"),
        _("Fade rate (1/s)"),
        _("Remarks"),
    ]
    return header, (
        [
            results.clock(row["start"]),
            None if row["measured_s"] is None else row["measured_s"] / 60,
            _("stable") if row["stable"] else _("fading"),
            row["max_dbuvm"],
            *(row[f"e{percent}_dbuvm"] for percent in percents),
            row["fade_depth_db"],
            None if row["stable"] else row["fade_rate_hz"],
            explain(row["flags"]),
        ]
        for row in rows
    )


def months(rows: Iterable[Row]) -> Table:
    header = [
        _("Month"),
        _("Local hour"),
        *(_("Monthly E{percent}", percent=percent) for percent in (10, 50, 90)),
        _("Days"),
        _("In each third of the month"),
        _("Days suffice"),
        _("Remarks"),
    ]
    return header, (
        [
            row["month"],
            row["hour"],
            *(row[f"e{percent}_dbuvm"] for percent in (10, 50, 90)),
            row["days"],
            f"{row['days_early']} + {row['days_middle']} + {row['days_late']}",
            _(SUFFICIENCY[row["sufficiency"]]),
            explain(row["flags"]),
        ]
        for row in rows
    )
