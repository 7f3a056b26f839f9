"""What a detector makes of Gaussian noise and of pulses, in the time that it is given.

A filter of noise bandwidth b gives b · T independent samples, or looks, in a time T.
"""

import random
from typing import NamedTuple

import numpy as np

from drivetest.method.arrays import Floats

# What each way of detecting makes of Gaussian noise over many looks, against its mean power.
NOISE_READS_DB = {"rms": 0.0, "average": -1.05, "log": -2.51, "sample": -2.51, "peak": 8.0}


def mean_power(chance: random.Random, looks: float) -> float:
    """One RMS reading of noise of unit power."""
    looks = max(looks, 1.0)
    return chance.gammavariate(looks, 1 / looks)


def detected_mw(
    chance: np.random.Generator, carriers_mw: Floats, noise_mw: float, looks: float, detector: str
) -> Floats:
    """A reading of each of these steady powers in the noise, with which it beats."""
    looks, size = 1.0 if detector == "sample" else max(looks, 1.0), len(carriers_mw)
    if detector == "peak" and looks > 1:
        highest_mw = -noise_mw * np.log(-np.expm1(np.log(chance.uniform(1e-12, 1, size)) / looks))
        beat_mw = np.sqrt(2 * carriers_mw * noise_mw / looks) * chance.standard_normal(size)
        return np.asarray(abs(carriers_mw + highest_mw + beat_mw))
    # One look is the same for every detector; they part as the looks add up.
    noise_mw *= 10 ** (NOISE_READS_DB[detector] * (1 - 1 / looks) / 10)
    each_mw = noise_mw / (2 * looks)  # of the 2 · looks Gaussian parts; one is in phase
    in_phase = np.sqrt(carriers_mw) + np.sqrt(each_mw) * chance.standard_normal(size)
    return np.asarray(in_phase**2 + each_mw * chance.chisquare(2 * looks - 1, size))


class Pulses(NamedTuple):
    """Impulses at a steady rate, as of an engine's ignition. They fill every band alike."""

    rate_hz: float
    dbm_hz: float  # their mean power

    def arriving(self, middle_s: Floats, duration_s: float) -> Floats:
        ends = ((middle_s + way * duration_s / 2) * self.rate_hz for way in (1, -1))
        return np.asarray(np.subtract(*map(np.floor, ends)))

    def detected_mw(
        self, middle_s: Floats, duration_s: float, noise_hz: float, detector: str
    ) -> Floats:
        """Behind a filter, a pulse lasts for one look."""
        looks = 1.0 if detector == "sample" else max(noise_hz * duration_s, 1.0)
        filled = self.arriving(middle_s, looks / noise_hz) / looks
        peak_mw = 10 ** (self.dbm_hz / 10) * noise_hz**2 / self.rate_hz
        if detector == "peak":
            return np.asarray(peak_mw * (filled > 0))
        return np.asarray(peak_mw * filled * (1 if detector == "rms" else np.minimum(filled, 1)))
