"""What a simulated instrument finds at its input: carriers, white noise and pulses."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from drivetest.method.arrays import Floats
from drivetest.simulator.noise import NOISE_READS_DB, Pulses, detected_mw

# A carrier's level in dBm, or that level at a time of perf_counter. NaN is "no value".
LevelAt = float | Callable[[float], float]

_GAUSSIAN_NOISE_BANDWIDTH = 1.065
_DEVIATIONS = np.linspace(-8, 8, 1601)
_BELOW = np.array(
    [math.erfc(-z / math.sqrt(2)) / 2 for z in _DEVIATIONS]
)  # the normal distribution
_RANDOM = np.random.default_rng(0)
_SWEEP_FACTOR = 2.5  # a real sweep takes at least this times span / RBW²


@dataclass
class Scene:
    """It may be changed while an instrument measures."""

    carriers: dict[float, LevelAt] = field(default_factory=dict)  # by frequency in Hz
    noise_dbm_hz: float = -160.0
    # Flat signals like noise, as of digital television, by their middle and width in Hz.
    blocks: dict[tuple[float, float], LevelAt] = field(default_factory=dict)
    pulses: Pulses | None = None
    # Without it the noise is exactly its mean, so that a protocol's digits can be checked.
    chance: np.random.Generator | None = None

    def levels_dbm(self, t_s: float) -> list[tuple[float, float]]:
        """Each carrier's frequency and its level now."""
        return [
            (frequency_hz, level(t_s) if callable(level) else level)
            for frequency_hz, level in list(self.carriers.items())
        ]

    def strongest_dbm(self, t_s: float) -> float:
        """What overloads an input, wherever the instrument is tuned."""
        return max((level for _frequency_hz, level in self.levels_dbm(t_s)), default=-np.inf)

    def seen_dbm(
        self,
        at_hz: Floats,
        bandwidth_hz: float,
        detector: str,
        t_s: float,
        cell_hz: float = 0.0,
        measuring_s: float = 0.0,
    ) -> Floats:
        """Levels behind a Gaussian filter that crosses a cell of `cell_hz` at each point.

        A peak detector keeps the most that it meets in the cell. The others thin a carrier
        out over a wide cell, or miss it. Each point takes `measuring_s`, and at least one sample.
        """
        noise_hz = bandwidth_hz * _GAUSSIAN_NOISE_BANDWIDTH
        power_mw = np.zeros(len(at_hz))
        reach_hz = 4 * bandwidth_hz + cell_hz
        low_hz, high_hz = at_hz.min() - reach_hz, at_hz.max() + reach_hz
        for frequency_hz, level_dbm in self.levels_dbm(t_s):
            if not low_hz <= frequency_hz <= high_hz:
                continue
            off_hz, share = np.abs(at_hz - frequency_hz), 1.0
            if detector == "peak" or (detector != "sample" and cell_hz > noise_hz):
                off_hz = np.maximum(off_hz - cell_hz / 2, 0)
                share = 1.0 if detector == "peak" else noise_hz / cell_hz
            power_mw += share * 10 ** (level_dbm / 10) * 0.5 ** ((2 * off_hz / bandwidth_hz) ** 2)
        noise_mw = 10 ** (self.noise_dbm_hz / 10) * noise_hz
        if self.chance:
            looks = max(noise_hz * measuring_s, _SWEEP_FACTOR * cell_hz / bandwidth_hz)
            power_mw = detected_mw(self.chance, power_mw, noise_mw, looks, detector)
        else:
            power_mw += noise_mw * 10 ** (NOISE_READS_DB[detector] / 10)
        if self.pulses:
            middle_s = t_s + measuring_s * (np.arange(len(at_hz)) - (len(at_hz) - 1) / 2)
            power_mw += self.pulses.detected_mw(middle_s, measuring_s, noise_hz, detector)
        for (middle_hz, width_hz), level in list(self.blocks.items()):
            inside_hz = width_hz / 2 - np.abs(at_hz - middle_hz)
            passed = np.interp(inside_hz * math.sqrt(math.tau) / noise_hz, _DEVIATIONS, _BELOW)
            if detector == "sample":
                passed *= _RANDOM.exponential(size=len(at_hz))
            else:
                passed *= 10 ** (NOISE_READS_DB[detector] / 10)
            level_dbm = level(t_s) if callable(level) else level
            power_mw += 10 ** (level_dbm / 10) * noise_hz / width_hz * passed
        levels_dbm: Floats = 10 * np.log10(power_mw)
        return levels_dbm


def fading(level_dbm: float, seed: int, doppler_hz: float = 5.0) -> Callable[[float], float]:
    """Rice fading about a mean power, by Clarke's sum of rays."""
    random = np.random.default_rng(seed)
    angles, phases = random.uniform(0, 2 * np.pi, (2, 16))
    turns = 2 * np.pi * doppler_hz * np.cos(angles)

    def level_at(t_s: float) -> float:
        scattered = np.exp(1j * (turns * t_s + phases)).sum() / np.sqrt(len(angles))
        return level_dbm + 20 * float(np.log10(abs(np.sqrt(0.8) + np.sqrt(0.2) * scattered)))

    return level_at
