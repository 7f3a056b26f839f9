"""The sheets of a workbook that both procedures have: SRMC's form, and GB/T 14109's record."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

from openpyxl import Workbook
from openpyxl.styles import Alignment

from drivetest.analysis.places import Row
from drivetest.common.language import _
from drivetest.output import record_sheet
from drivetest.output.caveats import caveats
from drivetest.output.workbook import BOLD, add_sheet, put, put_table
from drivetest.procedures.point import record
from drivetest.procedures.point.results import PointResults

MOST_FORMS = 200


def add_forms(
    book: Workbook, results: PointResults, lines_of: Callable[[Row], Iterable[record_sheet.FormRow]]
) -> None:
    """A copy of appendix A for each point."""
    by_point = defaultdict(list)
    for row in results.rows:
        by_point[row["point"]].append(row)
    remarks = []
    if len(by_point) > MOST_FORMS:
        remarks.append(
            _(
                "Only the first {shown} of {count} points have a form. "
                "The other sheets list them all.",
                shown=MOST_FORMS,
                count=len(by_point),
            )
        )
    for point, rows in list(by_point.items())[:MOST_FORMS]:
        own = rows[0]["setup"].record
        survey = results.survey.model_copy(update={"record": own})
        here = {"survey": survey, "bases": [row["setup"] for row in rows]}
        form = record_sheet.Form(
            [line for row in rows for line in lines_of(row)],
            title=point,
            place=", ".join(dict.fromkeys(filter(None, (own.place, point)))),
            lon=rows[0]["lon"],
            lat=rows[0]["lat"],
            remarks=remarks,
            summary=results.summary.model_copy(update=here),
        )
        record_sheet.add_record_sheet(book, results.run, form)


def add_record(book: Workbook, results: PointResults) -> None:
    sheet = add_sheet(book, _("GBT 14109 record"), landscape=True)
    put(sheet, 1, 1, _("Record (GB/T 14109, clause 10)")).font = BOLD
    header, points = record.point_table(results)
    lines = [(f"{item.letter}. {item.label}", item.value) for item in record.items(results)]
    for number, (label, value) in enumerate(lines, 3):
        put(sheet, number, 1, label).font = BOLD
        put(sheet, number, 4, value or None).alignment = Alignment(horizontal="left")
    below = put_table(sheet, header, ([v or None for v in p] for p in points), top=len(lines) + 4)
    for number, caveat in enumerate(caveats(results.summary), below + 1):
        put(sheet, number, 1, caveat)


def add_table(
    book: Workbook,
    title: str,
    results: PointResults,
    header: Sequence[str],
    rows: Iterable[Sequence[object]],
) -> None:
    """A plain table under its unit. Numbers keep three decimals."""
    sheet = add_sheet(book, title, landscape=True)
    put(sheet, 1, 1, f"{title}: {results.unit}; {results.zone}").font = BOLD
    rounded = ([round(v, 3) if isinstance(v, float) else v for v in row] for row in rows)
    put_table(sheet, header, rounded, top=2)
    sheet.freeze_panes = "A3"
