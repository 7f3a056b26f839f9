"""Each procedure's logger."""

import importlib

from drivetest.acquire.options import LogOptions
from drivetest.survey.model import Survey


def log(survey: Survey, options: LogOptions) -> None:
    """Measure as the survey's procedure says, until it is done or `options.stop` is set."""
    module = "mobile.drive" if survey.procedure == "mobile" else survey.procedure
    importlib.import_module(f"drivetest.acquire.{module}").log(survey, options)
