"""A site survey as a workbook."""

from pathlib import Path

from openpyxl import Workbook
from openpyxl.styles import Alignment

from drivetest.common.language import _
from drivetest.output.caveats import caveats
from drivetest.output.workbook import BOLD, add_sheet, new_workbook, put, put_table
from drivetest.procedures.site import wording
from drivetest.procedures.site.clauses import Check
from drivetest.procedures.site.findings import PolarisationFacts
from drivetest.procedures.site.results import Column, SiteResults, rows_of
from drivetest.store.folder import RunFolder
from drivetest.store.phrases import polarisation_name

MOST_ROWS = 10_000
_WRAPPED = Alignment(wrap_text=True, vertical="top")


def write_workbook(run: RunFolder, out: Path) -> None:
    content = SiteResults(run)
    findings = content.findings
    with new_workbook(out) as book:
        _summary(book, content)
        if len(content.over_limit):
            over = content.over_limit
            _sheet(
                book,
                _("Signals over the limit"),
                content.level_columns(over[:MOST_ROWS]),
                len(over),
            )
        strongest = content.signals.sort_by([("max_dbuvm", "descending")])[:MOST_ROWS]
        columns = content.level_columns(strongest.sort_by("frequency_hz"))
        _sheet(book, _("Signals found"), columns, len(content.signals))
        for facts in findings.polarisations:
            _spectrum(book, content, facts)
        if findings.transmitters:
            _sheet(
                book,
                _("Transmitters"),
                content.transmitter_columns(MOST_ROWS),
                findings.transmitters.listed,
            )
        if findings.obstacles:
            _sheet(
                book, _("Obstacles"), content.obstacle_columns(MOST_ROWS), findings.obstacles.listed
            )
        _sheet(book, _("Antennas"), content.antenna_columns())
        _checklist(book, content.checks)


def _summary(book: Workbook, content: SiteResults) -> None:
    findings, settings = content.findings, content.settings
    sheet = add_sheet(book, _("Summary"))
    put(sheet, 1, 1, f"{content.title} (GB/T 25003)").font = BOLD
    results = wording.summary_lines(findings, settings)
    if findings.verdict == "fail":
        results.append(wording.follow_up())
    rows = [
        *((_("Result"), text) for text in results),
        *((_("Caution"), str(text)) for text in wording.shortfalls(findings, settings)),
        *((_("Caution"), text) for text in caveats(content.summary)),
        *content.facts(),
        *((_("Method"), text) for text in content.method()),
    ]
    for row, (label, text) in enumerate(rows, 3):
        put(sheet, row, 1, label).alignment = _WRAPPED
        put(sheet, row, 2, text).alignment = _WRAPPED
    sheet.column_dimensions["A"].width, sheet.column_dimensions["B"].width = 32, 100


def _sheet(book: Workbook, title: str, columns: list[Column], count: int = 0) -> None:
    """A table under its header. `count` is how many rows there are in all."""
    sheet = add_sheet(book, title, landscape=True)
    formats = ["" if column.decimals is None else f"{0:.{column.decimals}f}" for column in columns]
    below = put_table(sheet, [c.title for c in columns], rows_of(columns), number_formats=formats)
    sheet.freeze_panes = "A2"
    if (shown := len(columns[0].values)) < count:
        note = _(
            "{shown:,} of {count:,} rows, chosen to keep the peaks and the worst cases. "
            "For all of them, use drivetest export.",
            shown=shown,
            count=count,
        )
        put(sheet, below + 1, 1, note)


def _spectrum(book: Workbook, content: SiteResults, facts: PolarisationFacts) -> None:
    rows = content.curves[facts.polarisation]
    title = _("Spectrum, {polarisation}", polarisation=polarisation_name(facts.polarisation))
    _sheet(book, title, content.level_columns(rows), facts.frequencies)


def _checklist(book: Workbook, checks: list[Check]) -> None:
    results = {True: _("Met"), False: _("Not met"), None: _("Not known")}
    sheet = add_sheet(book, _("Checklist"), landscape=True)
    rows = [
        (c.clause, c.asks, _("Advice") if c.advice else results[c.met], c.found) for c in checks
    ]
    put_table(sheet, [_("Clause"), _("Requirement"), _("Result"), _("Finding")], rows)
    for cells in sheet.iter_rows(min_row=2):
        for cell in cells:
            cell.alignment = _WRAPPED
