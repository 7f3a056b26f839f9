"""A drive's status as the terminal shows it."""

from drivetest.acquire.console import Tone
from drivetest.acquire.session import describe
from drivetest.common.language import N_, _
from drivetest.common.quantities import format_frequency
from drivetest.store.meaning import field_unit
from drivetest.store.status import ChannelStatus, DriveStatus

_PACES = {"good": N_("within the limit"), "near": N_("NEAR THE LIMIT"), "over": N_("TOO FAST")}


def panel(status: DriveStatus, *, calibrated: bool) -> tuple[list[str], Tone]:
    lines = [_headline(status)]
    lines += [
        describe(d) for d in status.devices if d.state != "good" or d.name in ("gnss", "odometer")
    ]
    lines += [_channel_line(channel, calibrated) for channel in status.channels]
    lines.append(
        _(
            "{km:.2f} km, {readings} readings, t_r {revisit:.1f} ms",
            km=status.distance_m / 1000,
            readings=status.readings,
            revisit=status.revisit_s * 1000,
        )
    )
    return lines, _tone(status)


def _headline(status: DriveStatus) -> str:
    limit = _("limit {limit:.0f} km/h", limit=status.limit_kmh)
    if len(status.channels) > 1:
        limit += _(", set by {frequency}", frequency=format_frequency(status.limiting_hz))
    if status.state == "waiting":
        return _("Waiting: do not drive yet ({limit})", limit=limit)
    if status.speed_kmh is None:
        return _("NOT RECORDING: the speed is unknown ({limit})", limit=limit)
    broken = any(d.state == "fault" and d.name in ("receiver", "disk") for d in status.devices)
    verdict = _("RECORDING FAULT") if broken else _(_PACES[status.pace])
    return f"{status.speed_kmh:3.0f} km/h, {verdict} ({limit})"


def _channel_line(channel: ChannelStatus, calibrated: bool) -> str:
    field_dbuvm = channel.field_dbuvm
    return _(
        "{frequency}: {mean}, {valid} bins valid, {invalid} invalid",
        frequency=format_frequency(channel.frequency_hz),
        mean="–" if field_dbuvm is None else f"{field_dbuvm:.1f} {field_unit(calibrated)}",
        valid=channel.valid_bins,
        invalid=channel.invalid_bins,
    )


def _tone(status: DriveStatus) -> Tone:
    """A fault rings. One that another device makes up for, as in a tunnel, only warns."""
    faults = {device.name for device in status.devices if device.state == "fault"}
    blind = status.state == "logging" and status.speed_kmh is None
    if status.pace == "over" or blind or faults & {"receiver", "disk"}:
        return "fault"
    troubled = any(device.state != "good" for device in status.devices)
    return "warning" if troubled or status.pace != "good" else "good"
