"""What a list of channels asks of a drive, worked out beforehand."""

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.devices.receivers.sweep_plan import cannot_sweep
from drivetest.method.mobile import bin_length_m, mark_spacing_m, speed_limit_kmh
from drivetest.procedures.mobile.pace import Pace, advice, estimate, needs_choice, recommend
from drivetest.procedures.procedure import Plan
from drivetest.survey.calibration import check_channels
from drivetest.survey.model import Survey
from drivetest.survey.receiver import Mode, ReceiverSettings

MODES: tuple[Mode, ...] = ("tune", "sweep")


def plan(survey: Survey, revisit_s: float | None) -> Plan:
    """The result and its lines. `revisit_s` is t_r: the time between two readings of a channel."""
    check_channels(survey)
    settings, assumed = survey.receiver or ReceiverSettings(), revisit_s is None
    limiting = max(survey.channels, key=lambda channel: channel.frequency_hz)
    if revisit_s:
        paces = {settings.mode: Pace(revisit_s, False, "")}
    else:
        paces = {mode: p for mode in MODES if (p := estimate(settings, survey.channels, mode))}
    if settings.mode not in paces:
        raise _wrong_mode(settings.mode, other_will_do=bool(paces))
    revisit_s, shared, assumption = paces[settings.mode]
    limits_kmh = {m: speed_limit_kmh(limiting.frequency_hz, p.revisit_s) for m, p in paces.items()}
    limit_kmh = limits_kmh[settings.mode]
    lines, rows = [], []
    for channel in survey.channels:
        row = {
            "frequency_hz": channel.frequency_hz,
            "spacing_m": mark_spacing_m(channel.frequency_hz),
            "bin_m": bin_length_m(channel.frequency_hz),
            "max_speed_kmh": limit_kmh
            if shared
            else speed_limit_kmh(channel.frequency_hz, revisit_s),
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
    lines.append(
        _(
            "Top speed: {limit:.1f} km/h, set by {channel}, with t_r = {revisit:g} ms.",
            limit=limit_kmh,
            channel=limiting.label,
            revisit=round(revisit_s * 1000, 2),
        )
    )
    if assumed:
        lines.append(assumption + " " + _("drivetest check measures t_r; give it with --revisit."))
    if len(paces) > 1 and needs_choice(survey.channels, settings.mode):
        lines.append(advice(limits_kmh, survey.channels, settings.mode))
    result = {
        "max_speed_kmh": limit_kmh,
        "limiting_frequency_hz": limiting.frequency_hz,
        "revisit_s": revisit_s,
        "revisit_assumed": assumed,
        "mode": settings.mode,
        "max_speed_by_mode_kmh": limits_kmh,
        "recommended_mode": recommend(limits_kmh, survey.channels) if assumed else None,
        "channels": rows,
    }
    return Plan(result, lines)


def _wrong_mode(mode: Mode, *, other_will_do: bool) -> InputError:
    if mode == "sweep":
        return cannot_sweep()
    if other_will_do:
        return InputError(
            _('A channel is too wide for a tuned reading. Write mode = "sweep" under [receiver].')
        )
    return InputError(_("A channel is wider than this receiver can measure. Use another receiver."))
