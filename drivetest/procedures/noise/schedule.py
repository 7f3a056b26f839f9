"""When the 24-hour watch records, and on which frequencies (GB/T 15658 7.4)."""

from collections.abc import Sequence
from datetime import datetime

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.method.noise import rules
from drivetest.survey.channel import Channel
from drivetest.survey.model import Survey

DAY_S = 24 * 3600
FAST_DB = 3.0  # a median that moved this much since the last record changes fast
_HALF_HOUR_S = 1800
_MOST_CHANNELS = 3600 // rules.MEASURING_S


def day_channels(survey: Survey, channels: Sequence[Channel]) -> Sequence[Channel]:
    """45 MHz alone, unless the survey is not a census and lists its own frequencies."""
    if not (survey.channels and survey.noise.purpose != "census"):
        return [min(channels, key=lambda c: abs(c.frequency_hz - rules.DAY_FREQUENCY_HZ))]
    if len(channels) > _MOST_CHANNELS:
        raise InputError(
            _(
                "An hour holds 8 minutes of {most} frequencies. List fewer for --day.",
                most=_MOST_CHANNELS,
            )
        )
    return channels


def local_hour(survey: Survey, utc_s: float) -> float:
    local = datetime.fromtimestamp(utc_s, survey.zone)
    return local.hour + local.minute / 60 + (local.second + local.microsecond / 1e6) / 3600


def next_record_utc_s(survey: Survey, utc_s: float, *, changing: bool) -> float:
    """The next full hour of local time, or the half hour where the level changes fast."""
    hour = local_hour(survey, utc_s)
    due = (hour * 2 // 1 + 1) / 2
    fast = any((due - start) % 24 <= (end - start) % 24 for start, end in survey.noise.fast_hours)
    skipped = bool(due % 1) and not (fast or changing)
    return utc_s + (due - hour) * 3600 + skipped * _HALF_HOUR_S
