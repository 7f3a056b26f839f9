"""From a trace: a channel's level or power, and the signals on the air (SRMC 6.1.1 c)."""

import math
from typing import NamedTuple

import numpy as np

from drivetest.method.arrays import Floats
from drivetest.method.site import Peak, find_peaks, noise_floor_db, signal_margin_db

# Noise bandwidth over 3 dB bandwidth. Analysers' filters are nearly Gaussian: 1.05 to 1.13.
GAUSSIAN_NOISE_FACTOR = math.sqrt(math.pi / math.log(16))
BETWEEN_POINTS_DB = 0.4  # the most that a carrier rises above points a third of a filter apart
OCCUPIED = 0.99  # of a signal's power
# A band this narrow may lie inside one signal, which then shows only as a smooth hump.
FILLED_BAND_HZ, HUMP_DB, HUMP_SCATTERS = 500e3, 2.0, 20


class LevelAtFrequency:
    """The level at one frequency of a grid. In dB, a Gaussian filter's top is a parabola."""

    points = 1.0  # whose measuring time it has had

    def __init__(self, grid_hz: Floats, frequency_hz: float) -> None:
        place = float(np.interp(frequency_hz, grid_hz, np.arange(len(grid_hz))))
        middle = min(max(round(place), 1), len(grid_hz) - 2)
        self._rows, self._off = slice(middle - 1, middle + 2), place - middle

    def of(self, levels_db: Floats) -> float:
        low, middle, high = three = levels_db[self._rows].tolist()
        level_db = middle + self._off * (high - low + self._off * (low + high - 2 * middle)) / 2
        return float(min(max(level_db, min(three)), max(three) + BETWEEN_POINTS_DB))


class ChannelPower:
    """The power between two frequencies, from RMS levels on an even grid."""

    def __init__(
        self, grid_hz: Floats, low_hz: float, high_hz: float, noise_bandwidth_hz: float
    ) -> None:
        half_hz = (grid_hz[1] - grid_hz[0]) / 2
        inside_hz = np.minimum(grid_hz + half_hz, high_hz) - np.maximum(grid_hz - half_hz, low_hz)
        rows = np.flatnonzero(inside_hz > 0)
        self._rows = slice(rows[0], rows[-1] + 1)
        self._weights = inside_hz[rows] / noise_bandwidth_hz
        self.points = float((high_hz - low_hz) / (2 * half_hz))

    def of(self, levels_db: Floats) -> float:
        return 10 * math.log10(self._weights @ 10 ** (levels_db[self._rows] / 10))


class FoundSignal(NamedTuple):
    frequency_hz: int
    bandwidth_hz: float  # occupied, as the filter shows it
    level_db: float  # of its whole power
    at_edge: bool  # it goes on beyond the trace, so these figures are of a part


def find_signals(
    frequency_hz: Floats, level_db: Floats, noise_bandwidth_hz: float
) -> list[FoundSignal]:
    """All that stands out of the floor, as in a site survey, in the order of frequency."""
    known = np.isfinite(level_db)
    frequency_hz, level_db = frequency_hz[known], level_db[known]
    if len(level_db) < 3:
        return []
    floor_db = noise_floor_db(frequency_hz, level_db)
    rise_db = signal_margin_db(level_db - floor_db)
    peaks = find_peaks(frequency_hz, level_db, level_db - floor_db > rise_db, rise_db)
    peaks = _prominent(peaks, level_db, rise_db)
    power = 10 ** (level_db / 10)
    if peaks:
        power -= 10 ** (floor_db / 10)
    elif _is_one_hump(frequency_hz, level_db):
        peaks = [Peak(0, int(level_db.argmax()), len(level_db) - 1)]
    step_hz = float(np.median(np.diff(frequency_hz)))
    return [_measured(frequency_hz, power, peak, step_hz, noise_bandwidth_hz) for peak in peaks]


def _prominent(peaks: list[Peak], level_db: Floats, rise_db: float) -> list[Peak]:
    """Not the ripples of a raised floor: a signal also stands out of what lies around it."""
    padded_db = np.pad(level_db, 1, constant_values=-np.inf)

    def falls(top_db: float, away_db: Floats) -> bool:
        return bool(away_db[np.argmax((away_db > top_db) | (away_db <= top_db - rise_db))] < top_db)

    return [
        peak
        for peak in peaks
        if falls(level_db[peak.top], padded_db[peak.top :: -1])
        and falls(level_db[peak.top], padded_db[peak.top + 2 :])
    ]


def _is_one_hump(frequency_hz: Floats, level_db: Floats) -> bool:
    rise_db = level_db.max() - max(level_db[0], level_db[-1])
    least_db = max(HUMP_DB, HUMP_SCATTERS * float(np.median(np.abs(np.diff(level_db)))))
    return bool(np.ptp(frequency_hz) <= FILLED_BAND_HZ and rise_db > least_db)


def _measured(
    frequency_hz: Floats, power: Floats, peak: Peak, step_hz: float, noise_bandwidth_hz: float
) -> FoundSignal:
    rows = slice(peak.first, peak.last + 1)
    at_hz, own = frequency_hz[rows], power[rows]
    edges_hz = np.append(at_hz - step_hz / 2, at_hz[-1] + step_hz / 2)
    shares = np.append(0, np.cumsum(own)) / own.sum()
    low_hz, high_hz = np.interp([(1 - OCCUPIED) / 2, (1 + OCCUPIED) / 2], shares, edges_hz)
    # The middle of what lies within 10 dB of the top. A centroid would follow a tilt.
    strong_hz = at_hz[own >= own.max() / 10]
    middle_hz = (strong_hz[0] + strong_hz[-1]) / 2
    total = max(own.sum() * min(step_hz / noise_bandwidth_hz, 1), own.max())
    return FoundSignal(
        _roundest_hz(middle_hz, max(step_hz / 2, min((high_hz - low_hz) / 12, 200e3))),
        float(f"{high_hz - low_hz:.3g}"),
        10 * math.log10(total),
        peak.first == 0 or peak.last == len(power) - 1,
    )


def _roundest_hz(frequency_hz: float, within_hz: float) -> int:
    """Transmitters lie on rasters: the roundest frequency that the trace cannot tell from this."""
    rasters_hz = (1e6, 500e3, 100e3, 50e3, 25e3, 12.5e3, 5e3, 1e3, 100)
    rounded_hz = (round(frequency_hz / raster_hz) * raster_hz for raster_hz in rasters_hz)
    return round(next((f for f in rounded_hz if abs(f - frequency_hz) <= within_hz), frequency_hz))
