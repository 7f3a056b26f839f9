"""What a list of channels asks of a drive, worked out beforehand."""

from drivetest.common.language import _
from drivetest.method.mobile import bin_length_m, mark_spacing_m, speed_limit_kmh, tuned_revisit_s
from drivetest.procedures.procedure import Plan
from drivetest.survey.calibration import check_channels
from drivetest.survey.model import Survey

ASSUMED_READING_S = 0.010


def plan(survey: Survey, revisit_s: float | None) -> Plan:
    """The result and its lines. `revisit_s` is t_r: the time between two readings of a channel."""
    check_channels(survey)
    assumed = revisit_s is None
    reading_s = max((survey.receiver and survey.receiver.measuring_time_s) or 0, ASSUMED_READING_S)
    frequencies_hz = [channel.frequency_hz for channel in survey.channels]
    revisit_s = revisit_s or tuned_revisit_s(frequencies_hz, [reading_s] * len(frequencies_hz))
    lines, rows = [], []
    for channel in survey.channels:
        row = {
            "frequency_hz": channel.frequency_hz,
            "spacing_m": mark_spacing_m(channel.frequency_hz),
            "bin_m": bin_length_m(channel.frequency_hz),
            "max_speed_kmh": speed_limit_kmh(
                max(frequencies_hz) if assumed else channel.frequency_hz, revisit_s
            ),
        }
        rows.append(row)
        lines.append(
            _(
                "{channel}: a reading every {spacing_m:.3f} m, a local mean every {bin_m:.1f} m, "
                "up to {max_speed_kmh:.0f} km/h",
                channel=channel.label,
                **row,
            )
        )
    limiting = max(survey.channels, key=lambda channel: channel.frequency_hz)
    limit_kmh = speed_limit_kmh(limiting.frequency_hz, revisit_s)
    lines.append(
        _(
            "Top speed: {limit:.1f} km/h, set by {channel}, with t_r = {revisit:g} ms.",
            limit=limit_kmh,
            channel=limiting.label,
            revisit=round(revisit_s * 1000, 2),
        )
    )
    if assumed:
        lines.append(
            _(
                "That assumes {reading:g} ms a reading. "
                "drivetest check measures t_r; give it with --revisit.",
                reading=reading_s * 1000,
            )
        )
    result = {
        "max_speed_kmh": limit_kmh,
        "limiting_frequency_hz": limiting.frequency_hz,
        "revisit_s": revisit_s,
        "revisit_assumed": assumed,
        "channels": rows,
    }
    return Plan(result, lines)
