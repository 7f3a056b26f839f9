"""The report and the record sheets of a portable measurement."""

from drivetest.output.reports.portable.page import write_html
from drivetest.output.reports.portable.sheet import write_xlsx

__all__ = ["write_html", "write_xlsx"]
