"""A simulated RMS receiver in urban noise that follows a known line."""

import math
import random
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from drivetest.common.clock import Clock
from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.devices.receiver import Instrument, Level, Trace
from drivetest.devices.receivers.detection import MEASURING_S
from drivetest.method.noise.formulas import NoiseLine, noise_figure_db
from drivetest.method.noise.rules import local_hour
from drivetest.procedures.noise.channels import DEFAULT_BANDWIDTH_HZ, noise_bandwidth
from drivetest.simulator.noise import mean_power
from drivetest.survey.calibration import Calibration
from drivetest.survey.channel import Channel, Detector
from drivetest.survey.model import Survey

SELF_NOISE_DBUV = -20.0  # a noise figure of 7 dB in 10 kHz
# Lowest and highest frequency, and how far over the noise: a broadcast, a pager and a downlink.
TRANSMITTERS = ((4.99e6, 5.01e6, 30.0), (149.9e6, 150.1e6, 40.0), (870e6, 915e6, 25.0))
# The noise by local hour, against that of the working day.
_DAY = ((0, 4, 6, 7.5, 18, 20), (-7.0, -9.0, -6.0, 0.0, 0.0, -2.0))


class NoiseScene(NamedTuple):
    median: NoiseLine = NoiseLine(72.0, -20.0)  # Fa at the census hours
    scatter_db: float = 3.0  # normal in dB, from one reading to the next
    seed: int = 0
    pulse_rate_hz: float | None = None  # the noise comes as pulses, of the same mean power


class NoiseReceiver:
    """Its readings give the scene's Fa back through the survey's own antennas and bandwidth."""

    instrument = Instrument(
        "Simulated noise receiver", "dBuV", simulated=True, noise_bandwidth_factor=1.0
    )

    def __init__(self, survey: Survey, clock: Clock, scene: NoiseScene | None = None) -> None:
        self.terminated = False  # a load is in the antenna's place
        self._survey, self._clock, self._scene = survey, clock, scene or NoiseScene()
        self._calibration = Calibration(survey, "dBuV")
        self._random = random.Random(self._scene.seed)
        self._tuned: list[tuple[float, float, float]] = []
        self._minute, self._by_hour_db = -1, 0.0

    def open(self, channels: Sequence[Channel]) -> Self:
        self.configure(channels)
        return self

    def configure(self, channels: Sequence[Channel]) -> None:
        self._tuned = [self._levels_dbuv(channel) for channel in channels]
        given_s = self._survey.receiver.measuring_time_s if self._survey.receiver else None
        wanted_s = max((channel.reading_s or 0 for channel in channels), default=0)
        self._measuring_s = wanted_s or given_s or MEASURING_S
        self._looks = [
            (c.bandwidth_hz or DEFAULT_BANDWIDTH_HZ) * self._measuring_s for c in channels
        ]
        self.instrument = replace(self.instrument, measuring_s=self._measuring_s)

    def _levels_dbuv(self, channel: Channel) -> tuple[float, float, float]:
        """The median noise, the receiver's own, and a transmitter."""
        frequency_hz, noise = channel.frequency_hz, self._survey.noise
        bandwidth = noise_bandwidth(self._survey, frequency_hz, channel.bandwidth_hz, 1.0)
        field_db = float(self._calibration.correction_db(frequency_hz))
        inserted_db = noise.insertion_loss.value_at(frequency_hz) if noise.insertion_loss else 0.0
        added_db = noise_figure_db(field_db + inserted_db, frequency_hz, bandwidth.hz)
        median_dbuv, own_dbuv = self._scene.median.at(frequency_hz) - added_db, SELF_NOISE_DBUV
        if noise.self_noise:
            value, unit = noise.self_noise.at(frequency_hz)
            own_dbuv = float(Calibration(self._survey, unit).field_dbuvm(value, frequency_hz))
            own_dbuv -= field_db
        over_db = (db for low_hz, high_hz, db in TRANSMITTERS if low_hz <= frequency_hz <= high_hz)
        return median_dbuv, own_dbuv, median_dbuv + next(over_db, -math.inf)

    def read(self, channel: int) -> Level | None:
        self._clock.sleep(self._measuring_s)
        median_dbuv, own_dbuv, signal_dbuv = self._tuned[channel]
        looks = self._looks[channel]
        power = 10 ** (own_dbuv / 10) * mean_power(self._random, looks)
        if not self.terminated:
            noise_dbuv = self._random.gauss(median_dbuv + self._hour_db(), self._scene.scatter_db)
            power += 10 ** (noise_dbuv / 10) * self._caught(looks) + 10 ** (signal_dbuv / 10)
        return Level(round(10 * math.log10(power), 2))

    def _caught(self, looks: float) -> float:
        """The power that one reading finds, over the mean."""
        if not self._scene.pulse_rate_hz:
            return mean_power(self._random, looks)
        expected = self._scene.pulse_rate_hz * self._measuring_s
        return math.floor(expected + self._random.random()) / expected

    def _hour_db(self) -> float:
        if (minute := int(self._clock.utc_s() // 60)) != self._minute:
            hour = local_hour(minute * 60, self._survey.zone)
            self._minute, self._by_hour_db = minute, float(np.interp(hour, *_DAY, period=24))
        return self._by_hour_db

    def sweep(
        self, start_hz: float, stop_hz: float, bandwidth_hz: float, detector: Detector
    ) -> Trace:
        raise InputError(_("The simulated noise receiver does not sweep."))

    def close(self) -> None:
        pass
