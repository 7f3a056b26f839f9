"""The report and the record sheet of a drive."""

from pathlib import Path

from drivetest.output.reports.mobile.results import Results
from drivetest.store.folder import RunFolder


def write_html(run: RunFolder, out: Path) -> None:
    from drivetest.output.reports.mobile.page import drive_page

    drive_page(Results(run)).write(out)


def write_xlsx(run: RunFolder, out: Path) -> None:
    from drivetest.output.reports.mobile.sheet import write_sheets

    write_sheets(Results(run), out)
