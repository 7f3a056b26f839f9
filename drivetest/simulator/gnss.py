"""A simulated GNSS receiver on a simulated vehicle. Its NMEA goes through the real decoder."""

import math
import random
from collections.abc import Sequence
from datetime import UTC, datetime
from functools import reduce
from operator import xor

from drivetest.common.clock import Clock
from drivetest.devices.vehicle.feed import Update
from drivetest.formats.nmea import KNOT_MS, NmeaDecoder
from drivetest.simulator.vehicle import Vehicle, to_lon_lat

WANDER_M, WANDER_S = 1.0, 60.0
JITTER_M = 0.2
SPEED_NOISE_MS = 0.05


def sentence(body: str) -> bytes:
    return f"${body}*{reduce(xor, body.encode()):02X}\r\n".encode()


def epoch_sentences(utc_s: float, lon: float, lat: float, speed_ms: float) -> bytes:
    time = datetime.fromtimestamp(round(utc_s, 2), UTC)
    clock = f"{time:%H%M%S}.{time.microsecond // 10_000:02d}"
    place = f"{_minutes(lat, 2)},{'NS'[lat < 0]},{_minutes(lon, 3)},{'EW'[lon < 0]}"
    rmc = f"GNRMC,{clock},A,{place},{speed_ms / KNOT_MS:.3f},,{time:%d%m%y},,,A,V"
    return sentence(rmc) + sentence(f"GNGGA,{clock},{place},1,14,0.8,50.0,M,0.0,M,,")


def _minutes(degrees: float, digits: int) -> str:
    whole, minutes = divmod(round(abs(degrees) * 60, 5), 60)
    return f"{whole:0{digits}.0f}{minutes:08.5f}"


class SimulatedGnss:
    """The drive starts when this is first polled."""

    def __init__(
        self, vehicle: Vehicle, clock: Clock, latency_s: float, rate_hz: float = 10.0
    ) -> None:
        self.vehicle = vehicle
        self.start_s = math.inf
        self._clock, self._latency_s, self._rate_hz = clock, latency_s, rate_hz
        self._decoder, self._random = NmeaDecoder(), random.Random(1)
        self._wander_m = [0.0, 0.0]
        self._start_utc_s = 0.0
        self._epoch = 0

    @property
    def ended(self) -> bool:
        return self._epoch / self._rate_hz > self.vehicle.duration_s

    def poll(self) -> Sequence[Update]:
        now_s = self._clock.now_s()
        if self.start_s > now_s:
            self.start_s, self._start_utc_s = now_s, round(self._clock.utc_s())
        updates: list[Update] = []
        while (arrived_s := self.start_s + self._epoch / self._rate_hz + self._latency_s) <= now_s:
            updates += self._decoder.feed(self.sentences(self._epoch / self._rate_hz), arrived_s)
            self._epoch += 1
        return updates

    def sentences(self, t_s: float) -> bytes:
        gauss, keep = self._random.gauss, math.exp(-1 / (WANDER_S * self._rate_hz))
        step_m = WANDER_M * math.sqrt(1 - keep**2)
        self._wander_m = [keep * axis + gauss(0, step_m) for axis in self._wander_m]
        true_m = self.vehicle.place_m(self.vehicle.distance_m(t_s))
        east_m, north_m = (
            true + wander + gauss(0, JITTER_M)
            for true, wander in zip(true_m, self._wander_m, strict=True)
        )
        along_ms = self.vehicle.speed_at_ms(t_s) + gauss(0, SPEED_NOISE_MS)
        speed_ms = math.hypot(along_ms, gauss(0, SPEED_NOISE_MS))
        lon, lat = to_lon_lat(east_m, north_m, self.vehicle.origin)
        return epoch_sentences(self._start_utc_s + t_s, lon, lat, speed_ms)

    def close(self) -> None:
        pass
