"""Opening a drive's devices, measuring what must be measured while parked, and driving."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from drivetest.acquire.devices import Devices
from drivetest.acquire.options import OpenReceiver
from drivetest.acquire.revisit import measure_revisit
from drivetest.common.clock import Clock
from drivetest.common.errors import DeviceError, InputError
from drivetest.devices.receivers.ambient import measure_ambient
from drivetest.devices.vehicle.opening import open_odometer
from drivetest.procedures.mobile.log.loop import TriggerLoop
from drivetest.procedures.mobile.log.messages import Ready, Start
from drivetest.procedures.mobile.log.sensing import Sensors
from drivetest.procedures.mobile.log.wheel import Wheel
from drivetest.simulator.gnss import SimulatedGnss
from drivetest.simulator.receiver import Whereabouts, open_simulated
from drivetest.simulator.replay import Replay
from drivetest.survey.model import Survey


@contextmanager
def open_loop(
    survey: Survey,
    clock: Clock,
    start: Start,
    opener: OpenReceiver | None = None,
    when_open: Callable[[], None] = lambda: None,
) -> Iterator[tuple[TriggerLoop, Ready]]:
    """`when_open` is called before t_r is measured."""
    notices: list[str] = []
    with ExitStack() as stack:
        devices = Devices(survey, clock, stack)
        gnss = devices.open_gnss(notices.append)
        odometer = wheel = None
        if settings := survey.odometer:
            try:
                odometer = open_odometer(settings, clock)
            except DeviceError as error:
                raise InputError(f"[odometer] {error}") from None
            stack.callback(odometer.close)
            wheel = Wheel(settings.pulses_per_km if settings.kind == "counter" else None)
        sensors = Sensors(gnss, odometer, wheel, start.distance_m)

        receiver = devices.open_receiver(
            survey.channels,
            opener,
            lambda channels: open_simulated(survey, channels, clock, _whereabouts(sensors)),
        )
        try:
            opened = receiver.reopen_if_down()
            ambient = measure_ambient(opened, survey.channels) if opened else {}
        except DeviceError as error:
            raise InputError(str(error)) from None
        when_open()
        revisit = measure_revisit(receiver, survey.channels, clock)

        frequencies_hz = [channel.frequency_hz for channel in survey.channels]
        loop = TriggerLoop(frequencies_hz, sensors, receiver, revisit, clock, start, notices)
        yield loop, Ready(receiver.instrument, revisit.revisit_s, ambient, revisit.tuned)


def _whereabouts(sensors: Sensors) -> Callable[[float], Whereabouts]:
    """Where a simulated receiver is: on the simulated vehicle, or wherever the real one goes."""
    gnss = sensors.gnss
    if gnss and isinstance(gnss.feed, Replay | SimulatedGnss):
        feed = gnss.feed
        return lambda t_s: Whereabouts.of(feed.vehicle, t_s - feed.start_s)

    def reckoned(t_s: float) -> Whereabouts:
        fix = gnss.last_good.fix if gnss and gnss.last_good else None
        return Whereabouts(
            sensors.odometry.reckoner.at(t_s)[0], (fix.lon, fix.lat) if fix else None
        )

    return reckoned
