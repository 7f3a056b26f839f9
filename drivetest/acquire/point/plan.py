"""What a fixed or portable survey will do, worked out before any device is touched."""

from typing import Any

from drivetest.common.language import _
from drivetest.method.fading import MOST_FADES_PER_READING
from drivetest.store.streams import LEVELS
from drivetest.survey.calibration import check_tables
from drivetest.survey.channel import Channel
from drivetest.survey.fixed import DAY_MIN
from drivetest.survey.heights import as_shown
from drivetest.survey.model import Survey


def plan(survey: Survey) -> tuple[dict[str, Any], list[str]]:
    """The plan for --json, and in words."""
    check_tables(as_shown(survey))
    result, lines = _fixed(survey) if survey.procedure == "fixed" else _portable(survey)
    channels = [_channel(survey, channel) for channel in survey.channels]
    return {"procedure": survey.procedure, **result, "channels": channels}, lines


def _channel(survey: Survey, channel: Channel) -> dict[str, Any]:
    fields = ("frequency_hz", "detector", "bandwidth_hz", "percentiles")
    period = {"period_s": survey.fixed.period_of(channel)} if survey.procedure == "fixed" else {}
    return {name: getattr(channel, name) for name in fields} | period


def _fixed(survey: Survey) -> tuple[dict[str, Any], list[str]]:
    settings = survey.fixed
    minutes = sum(map(settings.logs_at, range(DAY_MIN)))
    readings = round(minutes * 60 * settings.rate_hz * len(survey.channels))
    fades_hz = MOST_FADES_PER_READING * settings.rate_hz
    line = _(
        "{rate:.3g} readings a second follow up to {fades:.2g} fades a second. "
        "In {hours:.3g} h a day they make {readings:,} readings, or {size:.1f} MB of journal.",
        rate=settings.rate_hz,
        fades=fades_hz,
        hours=minutes / 60,
        readings=readings,
        size=readings * LEVELS.dtype.itemsize / 1e6,
    )
    result = {
        "rate_hz": settings.rate_hz,
        "max_fade_rate_hz": fades_hz,
        "readings_per_day": readings,
    }
    periods = [
        _(
            "{channel}: periods of {minutes:g} min, quoted at {percents} % of the time.",
            channel=channel.label,
            minutes=round(settings.period_of(channel) / 60, 2),
            percents=", ".join(map(str, channel.percentiles)),
        )
        for channel in survey.channels
    ]
    return result, [line, *periods]


def _portable(survey: Survey) -> tuple[dict[str, Any], list[str]]:
    settings = survey.portable
    measuring_s = settings.positions * (len(settings.heights_m) or 1) * settings.dwell_s
    line = _(
        "A point of {count} positions takes {minutes:.3g} min of measuring, besides the moves.",
        count=settings.positions,
        minutes=measuring_s / 60,
    )
    return {"positions": settings.positions, "measuring_s": measuring_s}, [line]
