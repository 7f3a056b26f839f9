"""The tables of a monitoring-site survey (GB/T 25003)."""

from drivetest.analysis.site.run import analyze

__all__ = ["analyze"]
