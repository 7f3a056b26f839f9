"""The report of a monitoring-site survey (GB/T 25003)."""

from pathlib import Path

from drivetest.output.reports.site.content import SiteContent
from drivetest.store.folder import RunFolder


def write_html(run: RunFolder, out: Path) -> None:
    from drivetest.output.reports.site.page import build_page  # a workbook needs no Bokeh

    build_page(SiteContent(run)).write(out)


def write_xlsx(run: RunFolder, out: Path) -> None:
    from drivetest.output.reports.site.sheets import write_sheets

    write_sheets(SiteContent(run), out)
