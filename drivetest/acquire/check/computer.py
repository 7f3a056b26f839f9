"""This computer: room on its disk, its battery, and how punctually it wakes."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from drivetest.acquire.check.finding import CheckResult
from drivetest.acquire.laptop import battery_status, disk_status
from drivetest.common.clock import Clock
from drivetest.common.language import _
from drivetest.method.mobile import mark_spacing_m
from drivetest.survey.model import Survey

NAPS, NAP_S = 200, 0.002
TOWN_SPEED_KMH = 60.0
LATE_SHARE = 0.25  # of the time from one mark to the next
LATE_AT_A_POINT_S = 0.05


def check_computer(survey: Survey, folder: Path, clock: Clock) -> Iterator[CheckResult]:
    yield _timing(survey, clock)
    for status in filter(None, (disk_status(folder), battery_status())):
        yield CheckResult(status.name, status.state, status.detail)


def _timing(survey: Survey, clock: Clock) -> CheckResult:
    lateness_s = []
    for _nap in range(NAPS):
        due_s = clock.now_s() + NAP_S
        clock.sleep(NAP_S)
        lateness_s.append(max(clock.now_s() - due_s, 0.0))
    late_s, allowed_s = float(np.percentile(lateness_s, 99)), LATE_AT_A_POINT_S
    if survey.traits.moving and survey.channels:
        spacing_m = mark_spacing_m(max(channel.frequency_hz for channel in survey.channels))
        allowed_s = LATE_SHARE * spacing_m / (TOWN_SPEED_KMH / 3.6)
    detail = _("99 times in 100 this computer wakes within {late:.1f} ms.", late=late_s * 1e3)
    if late_s <= allowed_s:
        return CheckResult("timing", "good", detail, {"late_p99_s": late_s})
    remedy = _(
        "Readings would be late. Close other programs, plug it in and turn power saving off."
    )
    return CheckResult("timing", "warning", f"{detail} {remedy}", {"late_p99_s": late_s})
