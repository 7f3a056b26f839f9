"""The two curves that a noise survey may bring: a filter's response, and a voltmeter's scale."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from drivetest.method.arrays import Bools, Floats
from drivetest.method.noise import response_bandwidth_hz


@dataclass(frozen=True)
class Response:
    """A receiver's power response over rising frequencies (GB/T 15658 B1, B2)."""

    source: str
    frequency_hz: tuple[float, ...]
    power: tuple[float, ...]

    @property
    def bandwidth_hz(self) -> float:
        return response_bandwidth_hz(np.array(self.frequency_hz), np.array(self.power))


@dataclass(frozen=True)
class Voltmeter:
    """The level at the receiver's input against the voltmeter's, both rising (GB/T 15658 5.2.3)."""

    source: str
    level_dbuv: tuple[float, ...]
    meter_dbuv: tuple[float, ...]

    def levels(self, meter_dbuv: Floats) -> tuple[Floats, Bools]:
        """V_rms, −inf under the curve; and where the meter is over it, so V_rms is a lower bound."""
        # A reading on the curve's very end must not fall off it by rounding.
        under, over = (
            meter_dbuv < self.meter_dbuv[0] - 1e-6,
            meter_dbuv > self.meter_dbuv[-1] + 1e-6,
        )
        level_dbuv = np.interp(meter_dbuv, self.meter_dbuv, self.level_dbuv)
        return np.where(under, -np.inf, level_dbuv), over


def read_response(path: Path) -> Response:
    raise NotImplementedError


def read_voltmeter(path: Path) -> Voltmeter:
    raise NotImplementedError
