"""A simulated receiver in a simulated radio channel, with no protocol in between."""

import math
import random
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from drivetest.common.clock import Clock
from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.devices.receiver import Instrument, Level, Trace
from drivetest.method.geodesy import wrap_lon
from drivetest.simulator.channel import Propagation, RadioChannel
from drivetest.simulator.vehicle import Vehicle, plane_scale, to_lon_lat
from drivetest.survey.calibration import Calibration
from drivetest.survey.channel import Channel, Detector
from drivetest.survey.model import Survey

MEASURING_S = 0.002
NOISE_DBUVM = 5.0
TRANSMITTER_M = (700.0, 500.0)  # from the start, where the survey places none


class Whereabouts(NamedTuple):
    distance_m: float
    position: tuple[float, float] | None

    @classmethod
    def of(cls, vehicle: Vehicle, t_s: float) -> "Whereabouts":
        distance_m = vehicle.distance_m(t_s)
        return cls(distance_m, to_lon_lat(*vehicle.place_m(distance_m), vehicle.origin))


class Transmissions:
    """The survey's channels, sent from its transmitter. Elsewhere in the band there is noise."""

    def __init__(self, survey: Survey, propagation: Propagation = Propagation()) -> None:  # noqa: B008
        transmitter = survey.transmitter
        self._origin = (transmitter.lon, transmitter.lat) if transmitter else None
        at_m = (0.0, 0.0) if transmitter else TRANSMITTER_M
        self._channels = {
            channel.frequency_hz: RadioChannel(channel.frequency_hz, at_m, propagation)
            for channel in survey.channels
        }
        self._random = random.Random(1)

    def local_mean_dbuvm(self, frequency_hz: int, where: Whereabouts) -> float:
        """The true mean power, without the noise."""
        east_m, north_m = where.distance_m, 0.0
        if where.position:
            origin = self._origin = self._origin or where.position
            per_lon_m, per_lat_m = plane_scale(origin[1])
            east_m = wrap_lon(where.position[0] - origin[0]) * per_lon_m
            north_m = (where.position[1] - origin[1]) * per_lat_m
        return self._channels[frequency_hz].local_mean_dbuvm(east_m, north_m)

    def field_dbuvm(self, frequency_hz: int, where: Whereabouts) -> float:
        power = 10 ** ((NOISE_DBUVM + self._random.gauss(0, 0.3)) / 10)
        if channel := self._channels.get(frequency_hz):
            mean_dbuvm = self.local_mean_dbuvm(frequency_hz, where)
            power += 10 ** ((mean_dbuvm + channel.fading_db(where.distance_m)) / 10)
        return 10 * math.log10(power)


class SimulatedReceiver:
    """It reads what the survey's own antenna and cable would deliver in the scene."""

    def __init__(
        self,
        survey: Survey,
        channels: Sequence[Channel],
        clock: Clock,
        where: Callable[[float], Whereabouts],
    ) -> None:
        has_antenna = any(antenna.factor or antenna.gain for antenna in survey.antennas)
        unit = "dBuV" if has_antenna else "dBuV/m"
        self.instrument = Instrument("drivetest simulated receiver", unit, simulated=True)
        self._clock, self._where = clock, where
        self._scene, self._calibration = Transmissions(survey), Calibration(survey, unit)
        self._measuring_s = (survey.receiver and survey.receiver.measuring_time_s) or MEASURING_S
        self.configure(channels)

    def configure(self, channels: Sequence[Channel]) -> None:
        self._frequencies_hz = [channel.frequency_hz for channel in channels]
        corrections_db = self._calibration.correction_db(np.array(self._frequencies_hz))
        self._corrections_db: list[float] = corrections_db.tolist()

    def read(self, channel: int) -> Level:
        where = self._where(self._clock.now_s() + self._measuring_s / 2)
        field_dbuvm = self._scene.field_dbuvm(self._frequencies_hz[channel], where)
        self._clock.sleep(self._measuring_s)
        return Level(round(field_dbuvm - self._corrections_db[channel], 2))

    def sweep(
        self, start_hz: float, stop_hz: float, bandwidth_hz: float, detector: Detector
    ) -> Trace:
        raise InputError(_("The simulated receiver of a drive does not sweep."))

    def close(self) -> None:
        pass
