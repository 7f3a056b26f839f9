"""A simulated radio channel whose true local mean is known."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from drivetest.method.arrays import Floats
from drivetest.method.mobile import wavelength_m

WAVES = 256  # enough for their sum to be Gaussian within 0.02 dB of any figure that we use


@dataclass(frozen=True)
class Propagation:
    field_at_1km_dbuvm: float = 62.0
    exponent: float = 3.2
    shadowing_db: float = 6.0
    correlation_m: float = 120.0  # where the shadowing's correlation falls to 1/e
    rice_k: float = 0.0  # direct over scattered power; 0 is Rayleigh fading


class RadioChannel:
    """Path loss and shadowing at a place, with Clarke's fading along the road on top."""

    def __init__(
        self,
        frequency_hz: float,
        transmitter_m: tuple[float, float],
        propagation: Propagation,
        seed: int = 1,
    ) -> None:
        self._transmitter_m, self._propagation = transmitter_m, propagation
        rng = np.random.default_rng([seed, round(frequency_hz)])

        def spread_evenly() -> Floats:
            return (rng.permutation(WAVES) + rng.uniform(size=WAVES)) / WAVES

        # Plane waves with these wave numbers have an exponential correlation (Gudmundson).
        radial = np.sqrt(1 / (1 - spread_evenly()) ** 2 - 1) / propagation.correlation_m
        bearing = 2 * np.pi * spread_evenly()
        self._east, self._north = radial * np.sin(bearing), radial * np.cos(bearing)
        self._shadow_phase = rng.uniform(0, 2 * np.pi, WAVES)
        self._wave_number = 2 * np.pi / wavelength_m(frequency_hz)
        self._doppler = self._wave_number * np.cos(np.pi * spread_evenly())
        self._fading_phase = rng.uniform(0, 2 * np.pi, WAVES)

    def local_mean_dbuvm(self, east_m: float, north_m: float) -> float:
        """The true mean power at a place."""
        model = self._propagation
        away_m = max(math.dist((east_m, north_m), self._transmitter_m), 30.0)
        waves = np.cos(
            _single(self._east * east_m + self._north * north_m + self._shadow_phase)
        ).sum()
        shadowing_db = model.shadowing_db * math.sqrt(2 / WAVES) * float(waves)
        return (
            model.field_at_1km_dbuvm
            - 10 * model.exponent * math.log10(away_m / 1000)
            + shadowing_db
        )

    def fading_db(self, distance_m: float) -> float:
        """Fast fading, of mean power 1."""
        phases = _single(self._doppler * distance_m + self._fading_phase)
        scattered = complex(np.cos(phases).sum(), np.sin(phases).sum()) / math.sqrt(WAVES)
        rice_k = self._propagation.rice_k
        direct = 0.7 * self._wave_number * distance_m
        total = scattered + math.sqrt(rice_k) * complex(math.cos(direct), math.sin(direct))
        return 10 * math.log10(abs(total) ** 2 / (1 + rice_k))


def _single(phases: Floats) -> NDArray[np.float32]:
    """The same angles in single precision, whose cosines take a tenth of the time."""
    return (phases - math.tau * np.rint(phases * (1 / math.tau))).astype(np.float32)
