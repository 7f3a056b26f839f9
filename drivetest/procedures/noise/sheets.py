"""The report's tables as a workbook."""

import math
from collections.abc import Sequence
from pathlib import Path

from drivetest.common.language import _
from drivetest.output.caveats import caveats
from drivetest.output.workbook import BOLD, add_sheet, new_workbook, put, put_table
from drivetest.procedures.noise import wording
from drivetest.procedures.noise.results import Figure, Results, Table, frequency
from drivetest.store.folder import RunFolder


def write_workbook(run: RunFolder, out: Path) -> None:
    results = Results(run)
    notes = [
        _("Fa in {unit}: the levels not exceeded 50, 80 and 95 % of the time.", unit=results.unit),
        f"{_('Measured')}: {results.period(results.rows) or '–'}",
        *caveats(results.summary),
    ]
    under = {
        _("Regressions"): list(wording.refusals(results.summary.details["no_regression"])),
        _("Measuring system"): list(filter(None, [results.mismatch()])),
    }
    tables = [
        results.measurements(), results.regressions(), results.points(), results.day_curves(),
        _max_hold(results), results.rules(), results.system(),
    ]  # fmt: skip
    with new_workbook(out) as book:
        for table in tables:
            if not (table.rows or under.get(table.title) or table is tables[0]):
                continue
            sheet = add_sheet(book, table.title, landscape=True)
            put(sheet, 1, 1, f"{_('Urban radio noise')} (GB/T 15658): {table.title}").font = BOLD
            for row, text in enumerate(notes, 2):
                put(sheet, row, 1, text)
            top = len(notes) + 3
            formats = list(map(_number_format, zip(*table.rows, strict=True)))
            rows = [[c.value if isinstance(c, Figure) else c for c in row] for row in table.rows]
            below = put_table(sheet, table.header, rows, top=top, number_formats=formats)
            sheet.freeze_panes = f"A{top + 1}"
            for row, text in enumerate(under.get(table.title, ()), below + 1):
                put(sheet, row, 1, text)


def _number_format(column: Sequence[object]) -> str:
    if isinstance(column[0], Figure):
        return column[0].number_format
    return "0.0" if any(isinstance(cell, float) for cell in column) else ""


def _max_hold(results: Results) -> Table:
    header = [
        _("Point"),
        _("Frequency"),
        _("Sweeps"),
        _("Max-hold"),
        _("Variation (dB)"),
        _("Valid"),
    ]
    rows = [
        [
            row.point, frequency(row.frequency_hz), row.sweeps,
            wording.figure(None) if math.isnan(row.fa_max_db) else row.fa_max_db,
            row.variation_db, _("yes") if row.valid else _("no"),
        ]
        for row in (() if results.sweeps is None else results.sweeps.itertuples())
    ]  # fmt: skip
    return Table(_("Max-hold sweeps"), header, rows)
