"""Measuring a monitoring site (GB/T 25003)."""

from drivetest.acquire.options import LogOptions
from drivetest.acquire.site.schedule import plan
from drivetest.survey.model import Survey

__all__ = ["log", "plan"]


def log(survey: Survey, options: LogOptions) -> None:
    from drivetest.acquire.site.logger import log_site  # `plan` needs no device or store

    log_site(survey, options)
