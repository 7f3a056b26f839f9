"""What a portable survey will do, worked out before any device is touched."""

from drivetest.common.language import _
from drivetest.procedures.point.analysis import planned_channels
from drivetest.procedures.procedure import Plan
from drivetest.survey.model import Survey


def plan(survey: Survey) -> Plan:
    channels = planned_channels(survey)
    settings = survey.portable
    measuring_s = settings.positions * (len(settings.heights_m) or 1) * settings.dwell_s
    line = _(
        "A point of {count} positions takes {minutes:.3g} min of measuring, besides the moves.",
        count=settings.positions,
        minutes=measuring_s / 60,
    )
    result = {"positions": settings.positions, "measuring_s": measuring_s, "channels": channels}
    return Plan({"procedure": survey.procedure, **result}, [line])
