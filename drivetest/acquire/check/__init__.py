"""The check before a survey: each device, the calibration and this computer, a line each."""

from collections.abc import Iterator
from pathlib import Path

from drivetest.acquire.check.computer import check_computer
from drivetest.acquire.check.finding import Finding
from drivetest.acquire.check.receiver import check_receiver
from drivetest.acquire.check.vehicle import check_gnss, check_odometer
from drivetest.common.clock import Clock
from drivetest.survey.model import Survey


def check(
    survey: Survey, folder: Path, clock: Clock, reference_dbm: float | None = None
) -> Iterator[Finding]:
    """A fault in one thing never hides another. With a reference, only the receiver is checked."""
    yield from check_receiver(survey, clock, reference_dbm)
    if reference_dbm is None:
        yield from check_gnss(survey, clock)
        yield from check_odometer(survey, clock)
        yield from check_computer(survey, folder, clock)
