"""How long a round of a site survey takes: an estimate, made with no receiver at hand."""

from typing import NamedTuple

from drivetest.common.language import _
from drivetest.devices.receivers.profiles import named_profile
from drivetest.devices.receivers.sweeping import STEPS_A_BANDWIDTH
from drivetest.survey.receiver import ReceiverSettings

SET_UP_S = 60.0  # to turn, tilt or change an antenna by hand
SETTLING = 2.5  # a swept filter takes k · span / bandwidth², with k from 2 to 3
FASTEST_HZ_PER_S = 1e9
POINT_S = 0.001
DONGLE_HZ_PER_S = 4e6  # under 1 MHz for each tuning of 0.2 s


class SweepRate(NamedTuple):
    hz_per_s: float
    instrument: str  # the kind that was assumed


def sweep_rate(receiver: ReceiverSettings | None, bandwidth_hz: float) -> SweepRate:
    """A simulated receiver stands for the analyser that will take its place."""
    if receiver and receiver.kind == "rtl_tcp":
        return SweepRate(DONGLE_HZ_PER_S, _("an RTL-SDR"))
    if receiver and _steps(receiver):
        hz_per_s = bandwidth_hz / STEPS_A_BANDWIDTH / POINT_S
        return SweepRate(hz_per_s, _("a receiver that steps"))
    return SweepRate(min(bandwidth_hz**2 / SETTLING, FASTEST_HZ_PER_S), _("a swept analyser"))


def _steps(receiver: ReceiverSettings) -> bool:
    if receiver.kind == "scpi" and receiver.profile:
        profile = receiver.profile
        sweep = (named_profile(profile) if isinstance(profile, str) else profile).sweep
        return sweep is None or bool(sweep.filled)
    return receiver.kind in ("eb200", "tinysa")
