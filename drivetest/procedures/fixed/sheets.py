"""The record sheets of a fixed measurement."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from openpyxl import Workbook

from drivetest.analysis.flags import explain
from drivetest.analysis.places import Row
from drivetest.common.language import _
from drivetest.output import record_sheet
from drivetest.output.workbook import new_workbook
from drivetest.procedures.fixed import results
from drivetest.procedures.fixed.results import FixedResults
from drivetest.procedures.point import sheets
from drivetest.procedures.point.analysis import title
from drivetest.store.folder import RunFolder

MOST_PERIODS_IN_FORM = 144  # a day of 10 minutes each
MOST_PERIODS_LISTED = 20_000


def write_workbook(run: RunFolder, out: Path) -> None:
    stations = FixedResults(run)
    with new_workbook(out) as book:
        sheets.add_forms(book, stations, partial(_form_lines, stations))
        sheets.add_record(book, stations)
        _add_periods(book, stations)
        _add(book, _("Months"), stations, lambda row: results.months(row["months"]))


def _form_lines(stations: FixedResults, station: Row) -> Iterator[record_sheet.FormRow]:
    """Each period where they are few, and the whole measurement."""
    if 1 < station["periods"] <= MOST_PERIODS_IN_FORM:
        for period in stations.part("periods", station).to_pylist():
            times = {"start": period["first"], "end": period["last"], "setup": station["setup"]}
            yield _form_line(period | times)
    yield _form_line(station, _("whole measurement") if station["periods"] > 1 else "")


def _form_line(row: Row, name: str = "") -> record_sheet.FormRow:
    setup = row["setup"]
    notes = [name, explain(row["flags"])]
    if setup.interference:
        notes.append(_("maximum {field:.1f}", field=row["max_dbuvm"]))
    steady = row["stable"] and not setup.interference
    return record_sheet.FormRow(
        row["frequency_hz"],
        row["start"],
        row["end"],
        typical_dbuvm=row["e50_dbuvm"],
        stable_dbuvm=row["e50_dbuvm"] if row["stable"] else None,
        by_time={} if steady else {p: row[f"e{p}_dbuvm"] for p in setup.percentiles},
        label="; ".join(filter(None, notes)),
    )


def _add_periods(book: Workbook, stations: FixedResults) -> None:
    count = sum(row["periods"] for row in stations.rows)
    if count > MOST_PERIODS_LISTED:
        note = _("{count:,} periods are too many for a sheet. Export them to .csv.", count=count)
        sheets.add_table(book, _("Periods"), stations, [_("Remarks")], [[note]])
    else:
        _add(
            book,
            _("Periods"),
            stations,
            lambda row: results.periods(stations, stations.part("periods", row).to_pylist()),
        )


def _add(
    book: Workbook, name: str, stations: FixedResults, table: Callable[[Row], results.Table]
) -> None:
    parts = [(title(row["setup"]), *table(row)) for row in stations.rows]
    rows = ([series, *line] for series, _header, lines in parts for line in lines)
    sheets.add_table(book, name, stations, [_("Point and frequency"), *parts[0][1]], rows)
