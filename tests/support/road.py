"""A scripted drive on a virtual clock, whose truth is known at every reading."""

import random
from collections import deque
from dataclasses import dataclass, field
from unittest.mock import patch

import numpy as np
import pyarrow.parquet as pq

from drivetest.acquire.options import LogOptions
from drivetest.common.clock import VirtualClock
from drivetest.devices.receiver import Instrument, Level
from drivetest.devices.vehicle.feed import Count, WheelSpeed
from drivetest.formats.fixes import Fix
from drivetest.procedures.mobile.log.devices import open_loop
from drivetest.procedures.mobile.log.messages import Start
from drivetest.survey.model import Survey
from drivetest.survey.validation import validate
from tests.support.verbs import analyze, log

UTC_S = 1_718_446_500.0  # 2024-06-15 10:15:00
M_PER_LON = 111_319.49  # on the equator, which the road follows eastwards from 10° E
DEPARTURE_S = 5.0  # the logger has measured t_r by then
LATENCY_S = 0.05


class Road:
    """Speeds are (seconds after departure, km/h) points. Times are those of the logger's clock."""

    def __init__(self, speeds):
        seconds, kmh = np.array(speeds, dtype=float).T
        self.end_s = DEPARTURE_S + seconds[-1]
        self._t_s = np.arange(0, self.end_s + 1, 0.002)
        self._speed_ms = np.interp(self._t_s, seconds + DEPARTURE_S, kmh / 3.6, left=0)
        self._distance_m = np.cumsum(self._speed_ms) * 0.002

    def speed_ms(self, t_s):
        return np.interp(t_s, self._t_s, self._speed_ms)

    def distance_m(self, t_s):
        return np.interp(t_s, self._t_s, self._distance_m)

    def _ticks(self, rate_hz, outage):
        t_s = np.arange(0, self.end_s, 1 / rate_hz)
        driven_s = t_s - DEPARTURE_S
        return t_s[(driven_s < outage[0]) | (driven_s >= outage[1])].tolist()

    def fixes(self, rate_hz=10, outage=(0, 0), noise_ms=0.0, with_speed=True):
        noise = random.Random(1)
        return [
            Fix(
                UTC_S + t_s,
                10 + float(self.distance_m(t_s)) / M_PER_LON,
                0.0,
                abs(float(self.speed_ms(t_s)) + noise.gauss(0, noise_ms)) if with_speed else None,
                arrived_s=t_s + LATENCY_S,
            )
            for t_s in self._ticks(rate_hz, outage)
        ]

    def counts(self, pulses_per_m, rate_hz=20, outage=(0, 0), first=0):
        ticks = self._ticks(rate_hz, outage)
        return [Count(t_s, first + int(self.distance_m(t_s) * pulses_per_m)) for t_s in ticks]

    def obd(self, scale=1.0):
        return [
            WheelSpeed(t, round(self.speed_ms(t) * 3.6 * scale)) for t in self._ticks(5, (0, 0))
        ]


class ScriptedFeed:
    ended = False

    def __init__(self, clock, updates):
        self._clock, self._updates = clock, deque(updates)

    def poll(self):
        due, now_s = [], self._clock.now_s()
        while self._updates and _arrival_s(self._updates[0]) <= now_s:
            due.append(self._updates.popleft())
        return due

    def close(self):
        pass


def _arrival_s(update):
    return update.t_s if isinstance(update, Count | WheelSpeed) else update.arrived_s


class Stopwatch:
    """A receiver whose level is the time of its measurement over 10, so each reading tells it."""

    instrument = Instrument("stopwatch", "dBuV/m", tunes=False)

    def __init__(self, clock, reading_s):
        self.clock, self.reading_s = clock, reading_s

    def configure(self, channels):
        pass

    def read(self, channel):
        self.clock.sleep(self.reading_s)
        return Level((self.clock.now_s() - self.reading_s / 2) / 10)

    def close(self):
        pass


@dataclass
class Trial:
    road: Road
    fixes: list | None
    mhz: tuple = (900,)
    reading_s: float = 0.004
    wheel: list | None = None
    odometer: dict = field(default_factory=lambda: {"port": "x", "pulses_per_km": 4000})
    receiver: object = Stopwatch  # called with the clock and reading_s at each opening
    clock: VirtualClock = field(default_factory=lambda: VirtualClock(UTC_S))

    @property
    def survey(self):
        content = {"channel": [{"frequency": f"{mhz} MHz"} for mhz in self.mhz]}
        if self.fixes is not None:
            content["gnss"] = {"port": "x"}
        if self.wheel is not None:
            content["odometer"] = self.odometer
        return validate(Survey, content, origin="test")

    def _opener(self, channels):
        return self.receiver(self.clock, self.reading_s)

    def _devices(self):
        gnss, wheel = (ScriptedFeed(self.clock, part or []) for part in (self.fixes, self.wheel))
        return (
            patch("drivetest.acquire.position.open_gnss", return_value=gnss),
            patch("drivetest.procedures.mobile.log.devices.open_odometer", return_value=wheel),
        )

    def reports(self):
        """What the trigger loop alone gives."""
        reports, (gnss, wheel) = [], self._devices()
        with gnss, wheel, open_loop(self.survey, self.clock, Start(), self._opener) as (loop, _):
            loop.run(reports.append, lambda: self.clock.now_s() >= self.road.end_s, None)
        return reports

    def readings(self):
        return [reading for report in self.reports() for reading in report.gathered.readings]

    def log(self, out, **options):
        """Log and analyse. Gives the samples, with their true time and distance, and the bins."""
        self.options = LogOptions(out, clock=self.clock, open_receiver=self._opener, **options)
        self.options.stop.is_set = lambda: self.clock.now_s() >= self.road.end_s
        gnss, wheel = self._devices()
        with gnss, wheel:
            log(self.survey, self.options)
        analyze(out)
        samples = pq.read_table(out / "samples.parquet").to_pandas()
        samples["true_s"] = samples.reading * 10
        samples["true_m"] = self.road.distance_m(samples.true_s)
        return samples, pq.read_table(out / "local_means.parquet").to_pandas()

    @property
    def said(self):
        return "\n".join(self.options.console.said)
