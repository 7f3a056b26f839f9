"""The report and the record sheets of a fixed measurement."""

from drivetest.output.reports.fixed.page import write_html
from drivetest.output.reports.fixed.sheet import write_xlsx

__all__ = ["write_html", "write_xlsx"]
