"""The check before a survey: each device, the calibration and this computer, a line each."""

from collections.abc import Iterator
from pathlib import Path

from drivetest.acquire.check.computer import check_computer
from drivetest.acquire.check.finding import CheckResult
from drivetest.acquire.check.receiver import ReceiverCheck
from drivetest.acquire.check.report import reported
from drivetest.acquire.check.vehicle import check_gnss, check_odometer
from drivetest.survey.plausibility import unlikely_values


def check(
    receiver: ReceiverCheck,
    folder: Path,
    reference_dbm: float | None = None,
    report: Path | None = None,
) -> Iterator[CheckResult]:
    """A fault in one thing never hides another. With a reference, only the receiver is checked."""
    survey, clock = receiver.survey, receiver.clock
    unlikely = [CheckResult("calibration", "warning", str(m)) for m in unlikely_values(survey)]
    yield from unlikely
    findings = receiver.findings(reference_dbm)
    for finding in reported(findings, survey, report) if report else findings:
        if not (unlikely and (finding.name, finding.state) == ("calibration", "good")):
            yield finding
    if reference_dbm is None:
        yield from check_gnss(survey, clock)
        yield from check_odometer(survey, clock)
        yield from check_computer(survey, folder, clock)
