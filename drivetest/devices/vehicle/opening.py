"""Opening the GNSS receiver and the odometer that a survey names."""

from drivetest.common.clock import Clock
from drivetest.devices.vehicle.feed import Feed, ThreadedFeed
from drivetest.devices.vehicle.gpsd import DEFAULT_PORT, Gpsd
from drivetest.devices.vehicle.obd import COMMON_RATES, Elm327
from drivetest.devices.vehicle.port import NmeaPort, Port, PulseCounter
from drivetest.survey.vehicle import Gnss, Odometer


def open_gnss(settings: Gnss, clock: Clock) -> Feed:
    """A serial receiver or gpsd. A replay is the simulator's."""
    if settings.kind == "gpsd":
        return ThreadedFeed(lambda: Gpsd(settings.host, int(settings.port or DEFAULT_PORT), clock))
    baud = None if settings.baud == "auto" else settings.baud
    return ThreadedFeed(lambda: NmeaPort(str(settings.port), baud, clock))


def open_odometer(settings: Odometer, clock: Clock) -> Feed:
    baud = None if settings.baud == "auto" else settings.baud
    if settings.kind == "obd":
        return ThreadedFeed(lambda: Elm327(Port(settings.port, COMMON_RATES[0]), baud, clock))
    return ThreadedFeed(lambda: PulseCounter(settings.port, baud, clock))
