"""Opening the devices and the run for a logger at a point."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from typing import Any

from drivetest.acquire.guard import GuardedReceiver, receiver_opener
from drivetest.acquire.options import LogOptions, OpenReceiver
from drivetest.acquire.point.sampler import Sampler
from drivetest.acquire.position import PositionWatch
from drivetest.acquire.session import check_out, session
from drivetest.common.errors import DeviceError, InputError
from drivetest.common.language import _
from drivetest.devices.receivers.ambient import measure_ambient
from drivetest.store.info import RunInfo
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
    is_simulated = survey.receiver is not None and survey.receiver.kind == "simulated"
    opener = options.open_receiver or (simulated if is_simulated else receiver_opener(survey))
    with ExitStack() as stack:
        receiver = stack.enter_context(closing(GuardedReceiver(opener, channels, options.clock)))
        instrument = receiver.instrument
        calibration = (
            calibrate(instrument.unit) if calibrate else Calibration(survey, instrument.unit)
        )
        calibration.correction_db([channel.frequency_hz for channel in channels])
        gnss = None
        if survey.gnss:
            gnss = PositionWatch.open(survey.gnss, options.clock, options.console.say)
            stack.callback(gnss.close)
        beside = _ambient(receiver, channels) if ambient else {}
        info = RunInfo(
            source="log",
            survey=survey,
            unit=instrument.unit,
            calibrated=calibration.calibrated,
            simulated=instrument.simulated,
            instrument=instrument.identity,
            instrument_settings=instrument.settings,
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
