"""Opening the devices and the run for a logger at a point."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

from drivetest.acquire.devices import Devices, describe_run
from drivetest.acquire.guard import GuardedReceiver
from drivetest.acquire.options import LogOptions, OpenReceiver
from drivetest.acquire.sampler import Sampler
from drivetest.acquire.session import check_out, session
from drivetest.common.errors import DeviceError, InputError
from drivetest.common.language import _
from drivetest.devices.receivers.ambient import measure_ambient
from drivetest.survey.calibration import Calibration
from drivetest.survey.channel import Channel
from drivetest.survey.model import Survey


@contextmanager
def sampling(
    survey: Survey,
    options: LogOptions,
    channels: Sequence[Channel],
    simulated: OpenReceiver,
    *,
    ambient: bool = True,
    calibrate: Callable[[str], Calibration] | None = None,
    details: Mapping[str, Any] | None = None,
) -> Iterator[Sampler]:
    """A sampler that is ready to read `channels`. Whatever can be refused is, before a run exists.

    `simulated` opens the receiver of that kind. `calibrate` gives the calibration for a unit.
    """
    if not channels:
        raise InputError(
            _('The survey names no frequency. Add [[channel]] with frequency = "98 MHz".')
        )
    earlier = check_out(survey, options)
    with ExitStack() as stack:
        devices = Devices(survey, options.clock, stack)
        receiver = devices.open_receiver(channels, options.open_receiver, simulated)
        instrument = receiver.instrument
        calibration = (
            calibrate(instrument.unit) if calibrate else Calibration(survey, instrument.unit)
        )
        calibration.correction_db([channel.frequency_hz for channel in channels])
        gnss = devices.open_gnss(options.console.say)
        beside = _ambient(receiver, channels) if ambient else {}
        info = describe_run(
            survey,
            instrument,
            calibration,
            ambient=beside,
            details={"shows_overload": instrument.shows_overload, **(details or {})},
        )
        running = stack.enter_context(session(options, info))
        sampler = Sampler(running, options, receiver, gnss, channels, earlier)
        sampler.start()
        # A resumed run may stand at another point, which has an ambient level of its own.
        sampler.event("start", point=options.point, ambient=beside)
        try:
            yield sampler
        finally:
            sampler.event("end")


def _ambient(guard: GuardedReceiver, channels: Sequence[Channel]) -> dict[int, float]:
    """The reading beside each channel whose ambient level the survey does not give."""
    receiver = guard.reopen_if_down()
    if not receiver or all(c.ambient_dbuvm is not None for c in channels):
        return {}
    try:
        return measure_ambient(receiver, channels)
    except (DeviceError, OSError) as error:
        guard.give_up(str(error))
        return {}
