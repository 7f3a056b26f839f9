"""The logger of a fixed station: on a clock, all the time or in the same hours of every day."""

from datetime import datetime

from drivetest.acquire.options import LogOptions
from drivetest.common.language import _
from drivetest.procedures.point.log import station
from drivetest.procedures.point.simulated import SimulatedPoint
from drivetest.survey.model import Survey


def log(survey: Survey, options: LogOptions) -> None:
    settings = survey.fixed
    with station(survey, options, SimulatedPoint(survey, options.clock).open) as here:
        sampler = here.sampler
        label = sampler.session.journal.label({"point": options.point} if options.point else {})
        on_duty = True

        def panel() -> list[str]:
            state = _("Logging") if on_duty else _("Waiting for {hours}", hours=_hours(survey))
            stored = _("readings: {count:,}", count=sampler.stored)
            return [f"{state}, {stored}", *here.level_lines()]

        sampler.panel = panel
        while not sampler.ended():
            was_on_duty, on_duty = on_duty, _scheduled(survey, sampler.utc_s())
            if on_duty != was_on_duty:
                sampler.event("schedule", logging=on_duty)
                sampler.restart()
            if on_duty:
                sampler.sample(settings.rate_hz, label)
            else:
                sampler.idle()


def _scheduled(survey: Survey, utc_s: float) -> bool:
    local = datetime.fromtimestamp(utc_s, survey.zone)
    return survey.fixed.logs_at(local.hour * 60 + local.minute)


def _hours(survey: Survey) -> str:
    return f"{', '.join(map(str, survey.fixed.schedule[:6]))} ({survey.zone})"
