"""Channel levels from IQ samples, and where to tune for them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivetest.survey.channel import Detector

# The filter's amplitude is a raised cosine whose noise bandwidth is the channel's bandwidth.
ROLL_OFF = 0.25
_WIDTH = 1 / (1 - ROLL_OFF / 4)
REACH = _WIDTH * (1 + ROLL_OFF) / 2  # in bandwidths, to either side

USABLE = 0.4  # of the sample rate, to either side: the dongle's own filter droops beyond
DC_CLEAR_HZ = 15_000
SETTLING = 16  # in 1 / bandwidth: samples before and after a measurement, for the filter
LEAST_MEASURING = 20  # likewise: less would make noise read low
CLIPPED_SHARE = 5e-4
FULL_SCALE = 127.5


class IqChannel(NamedTuple):
    channel: int
    frequency_hz: float
    bandwidth_hz: float
    detector: Detector


class Capture(NamedTuple):
    centre_hz: int
    bands: tuple[IqChannel, ...]


def widest_bandwidth_hz(rate_hz: float) -> float:
    return math.floor((USABLE * rate_hz - DC_CLEAR_HZ) / (2 * REACH) / 1e4) * 1e4


def plan_captures(bands: Sequence[IqChannel], rate_hz: float) -> list[Capture]:
    """Few tunings that hold every band, none of them on the spike at the centre."""
    captures: list[Capture] = []
    for band in sorted(bands, key=lambda band: band.frequency_hz):
        joined = (*captures[-1].bands, band) if captures else ()
        if joined and (centre_hz := centre_for(joined, rate_hz)):
            captures[-1] = Capture(centre_hz, joined)
        else:
            captures.append(Capture(centre_for([band], rate_hz) or 0, (band,)))
    return captures


def centre_for(bands: Sequence[IqChannel], rate_hz: float) -> int | None:
    """The tuning that keeps all bands nearest to the middle, if there is one."""
    reach_hz = np.array([REACH * band.bandwidth_hz for band in bands])
    middle_hz = np.array([band.frequency_hz for band in bands])
    low_hz, high_hz = middle_hz - reach_hz, middle_hz + reach_hz
    options_hz = np.concatenate(
        [high_hz + DC_CLEAR_HZ, low_hz - DC_CLEAR_HZ, [(low_hz.min() + high_hz.max()) / 2]]
    )
    apart_hz = np.abs(options_hz[:, None] - middle_hz)
    farthest_hz = (apart_hz + reach_hz).max(axis=1)
    farthest_hz[(apart_hz - reach_hz).min(axis=1) < DC_CLEAR_HZ - 1] = np.inf
    best = np.argmin(farthest_hz.round())
    return round(options_hz[best]) if farthest_hz[best] <= USABLE * rate_hz else None


class IqMeter:
    """Measures a capture's bands in frames: `hop` samples, with `guard` more on either side."""

    def __init__(self, capture: Capture, rate_hz: float, measuring_s: float) -> None:
        self.capture = capture
        narrowest_hz = min(band.bandwidth_hz for band in capture.bands)
        self.hop = round(rate_hz * max(measuring_s, LEAST_MEASURING / narrowest_hz))
        self.size = _quick_size(self.hop + 2 * SETTLING * rate_hz / narrowest_hz)
        self.guard = (self.size - self.hop) // 2
        # Fading the frame's ends in and out keeps a strong neighbour from leaking in.
        ramp = np.sin(np.linspace(0, np.pi / 2, self.guard // 2)) ** 2
        window = np.concatenate([ramp, np.ones(self.size - 2 * len(ramp)), ramp[::-1]])
        self._window = (window / FULL_SCALE).astype(np.float32)
        self._filters = [self._filter(band, rate_hz / self.size) for band in capture.bands]

    def measure(self, data: bytes) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        """Levels in dB of full scale, and overloads, by frame and band, for all whole frames."""
        raw = np.frombuffer(data, np.uint8)
        frames = np.lib.stride_tricks.sliding_window_view(raw, 2 * self.size)[:: 2 * self.hop]
        clipped = np.count_nonzero((frames == 0) | (frames == 255), axis=1)
        samples = (frames.astype(np.float32) - np.float32(FULL_SCALE)).view(np.complex64)
        spectra = np.fft.fft(samples * self._window, norm="forward")
        levels, overloads = [], []
        for band, (bins, gains) in zip(self.capture.bands, self._filters, strict=True):
            levels.append(self._detect(spectra[:, bins] * gains, band.detector))
            # One clipped sample can be the peak; it hardly moves a mean.
            overloads.append(clipped > (band.detector != "peak") * CLIPPED_SHARE * 2 * self.size)
        return np.array(levels, dtype=float).T, np.array(overloads).T

    def _filter(
        self, band: IqChannel, bin_hz: float
    ) -> tuple[NDArray[np.intp], NDArray[np.float32]]:
        offset_hz, reach_hz = band.frequency_hz - self.capture.centre_hz, REACH * band.bandwidth_hz
        bins = np.arange(
            math.ceil((offset_hz - reach_hz) / bin_hz), math.ceil((offset_hz + reach_hz) / bin_hz)
        )
        from_edge_hz = reach_hz - np.abs(bins * bin_hz - offset_hz)
        rise = np.clip(from_edge_hz / (ROLL_OFF * _WIDTH * band.bandwidth_hz), 0, 1)
        return bins, (np.sin(rise * np.pi / 2) ** 2).astype(np.float32)

    def _detect(
        self, spectra: NDArray[np.complexfloating], detector: Detector
    ) -> NDArray[np.float32]:
        # Finely enough that a pulse's top does not fall between two values.
        length = _quick_size(spectra.shape[1] * (3 if detector == "peak" else 1))
        first = round(length * self.guard / self.size)
        last = first + max(round(length * self.hop / self.size), 1)
        envelope = np.abs(np.fft.ifft(spectra, length, norm="forward")[:, first:last])
        if detector == "rms":
            voltage = np.sqrt(np.square(envelope).mean(axis=1))
        else:
            voltage = envelope.max(axis=1) if detector == "peak" else envelope.mean(axis=1)
        levels: NDArray[np.float32] = 20 * np.log10(np.maximum(voltage, 1e-10))
        return levels


def _quick_size(least: float) -> int:
    """A length that the FFT is quick for."""
    return min(odd << max(math.ceil(math.log2(least / odd)), 0) for odd in (1, 3, 5, 9, 15, 25, 27))
