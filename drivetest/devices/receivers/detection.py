"""What all drivers share about bandwidths, detectors and refusals."""

from collections.abc import Mapping, Sequence

from drivetest.common.errors import DeviceError, InputError
from drivetest.common.language import _
from drivetest.common.quantities import format_frequency
from drivetest.method.arrays import Floats
from drivetest.method.mobile import local_mean_dbuvm
from drivetest.survey.channel import Channel, Detector

MEASURING_S = 0.002
REPLY_S = 1.0  # allowed for an answer, beyond what the measurement needs
ATTENUATION_STEP_DB = 10.0


def usual_bandwidths_hz(channel: Channel) -> tuple[float, ...]:
    """The channel's bandwidth. Where it names none: a receiver's usual one, then an analyser's."""
    if channel.bandwidth_hz:
        return (channel.bandwidth_hz, *channel.other_bandwidths_hz)
    return (9e3, 10e3) if channel.frequency_hz < 30e6 else (120e3, 100e3)


def wider_bandwidths(channels: Sequence[Channel], taken_hz: Mapping[int, float]) -> list[str]:
    """A notice for each default bandwidth that the receiver lacks."""
    pairs = dict.fromkeys(
        (channel.bandwidth_hz, taken_hz[channel.frequency_hz])
        for channel in channels
        if channel.frequency_hz in taken_hz and not channel.has_exact_bandwidth
    )
    return [
        _(
            "The receiver has no bandwidth of {wanted}. It uses {taken}, the narrowest that "
            "covers the signal (SRMC 5.3.2), and the run records that. A neighbouring signal "
            "within it adds to the level.",
            wanted=format_frequency(wanted_hz),
            taken=format_frequency(got_hz),
        )
        for wanted_hz, got_hz in pairs
        if wanted_hz and got_hz > wanted_hz * 1.001
    ]


def detector_of(channel: Channel) -> Detector:
    """Average, unless the channel says otherwise (SRMC 5.3.2)."""
    return channel.detector or "average"


def detect_db(levels_db: Floats, detector: Detector) -> float:
    """One level from those of the successive moments of a measurement."""
    if detector == "peak":
        return float(levels_db.max())
    return local_mean_dbuvm(levels_db, "power" if detector == "rms" else "voltage")


def no_bandwidth(bandwidth_hz: float, offered: str) -> InputError:
    return InputError(
        _(
            "The receiver cannot give a bandwidth of {bandwidth} (it offers {offered}). "
            "Write a bandwidth that it has in the survey.",
            bandwidth=format_frequency(bandwidth_hz),
            offered=offered,
        )
    )


def no_frequency(frequency_hz: float, reason: str) -> InputError:
    return InputError(
        _(
            "The receiver cannot tune to {frequency} ({reason}). Check the frequency against "
            "the instrument's range.",
            frequency=format_frequency(frequency_hz),
            reason=reason,
        )
    )


def restarted(name: str) -> DeviceError:
    return DeviceError(
        _(
            "The receiver at {name} has lost its settings. Check its power, and leave its "
            "controls alone while it measures.",
            name=name,
        )
    )


def is_simulated(identity: str) -> bool:
    """Our simulated instruments say so, and their runs are marked."""
    return "simulated" in identity.lower()
