"""The report of an urban noise survey, in the outline of GB/T 15658 appendix A."""

from drivetest.output.reports.noise.outline import write_html
from drivetest.output.reports.noise.sheets import write_xlsx

__all__ = ["write_html", "write_xlsx"]
