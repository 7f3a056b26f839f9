"""Levels from samples whose level is known on paper."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivetest.devices.receivers.count_clock import CountClock
from drivetest.devices.receivers.rtl_tcp.iq import Capture, IqChannel, IqMeter, plan_captures

RATE_HZ, CENTRE_HZ = 2_048_000, 100_000_000
T_S = np.arange(400_000) / RATE_HZ


def tone(offset_hz, level_db):
    return 10 ** (level_db / 20) * np.exp(2j * np.pi * offset_hz * T_S)


def noise(level_db, seed=1):
    parts = np.random.default_rng(seed).standard_normal(2 * len(T_S))
    return parts.view(complex) * 10 ** (level_db / 20) / np.sqrt(2)


def measured(samples, detector, bandwidth_hz=120e3, offset_hz=300e3):
    data = np.clip(np.round((samples + noise(-46, 2)).view(float) * 127.5 + 127.5), 0, 255)
    band = IqChannel(0, CENTRE_HZ + offset_hz, bandwidth_hz, detector)
    levels, overloads = IqMeter(Capture(CENTRE_HZ, (band,)), RATE_HZ, 0.002).measure(
        data.astype(np.uint8).tobytes()
    )
    return levels[:, 0], overloads[:, 0]


@pytest.mark.parametrize("detector", ["average", "peak", "rms"])
@pytest.mark.parametrize("bandwidth_hz", [1e3, 9e3, 120e3, 400e3])
def test_a_tone_reads_its_level_anywhere_in_the_flat_part(detector, bandwidth_hz):
    samples = tone(-400e3 + 0.377 * bandwidth_hz, -6)
    levels, overloads = measured(samples, detector, bandwidth_hz, -400e3)
    assert levels == pytest.approx(-6, abs=0.15)
    assert not overloads.any()


@pytest.mark.parametrize("bandwidth_hz", [9e3, 120e3])
@pytest.mark.parametrize(("detector", "below_db"), [("rms", 0), ("average", 1.05)])
def test_noise_reads_its_share_of_the_bandwidth(bandwidth_hz, detector, below_db):
    expected_db = -15 + 10 * np.log10(bandwidth_hz / RATE_HZ) - below_db
    assert measured(noise(-15), detector, bandwidth_hz)[0].mean() == pytest.approx(
        expected_db, abs=0.3
    )


def test_the_three_detectors_on_pulses():
    pulses = tone(300e3, -6) * (T_S * 1000 % 1 < 0.25)  # a quarter of the time
    found = [measured(pulses, detector)[0].mean() for detector in ("peak", "rms", "average")]
    # A filter's edge overshoots a square pulse by up to 9 %.
    assert found == pytest.approx([-6 + 0.4, -12.02, -18.04], abs=0.5)


def test_neither_the_spike_nor_a_strong_neighbour_gets_in():
    alone = measured(tone(95e3, -45), "rms", offset_hz=95e3)[0].mean()
    crowded = measured(tone(95e3, -45) + 0.2 + tone(215_123, -5), "rms", offset_hz=95e3)[0].mean()
    assert crowded == pytest.approx(alone, abs=0.1)


def test_clipping_outside_the_channel_is_an_overload():
    assert measured(tone(300e3, -30) + tone(-500e3, 1), "average")[1].all()


@given(st.lists(st.tuples(st.integers(0, 400), st.sampled_from([9e3, 120e3, 500e3])), max_size=9))
def test_every_band_is_in_one_capture_and_off_the_spike(places):
    bands = [IqChannel(n, 100e6 + at * 1e4, width, "rms") for n, (at, width) in enumerate(places)]
    captures = plan_captures(bands, RATE_HZ)
    assert sorted(band for capture in captures for band in capture.bands) == bands
    for centre_hz, held in captures:
        for band in held:
            off_hz = abs(band.frequency_hz - centre_hz)
            assert 10e3 + band.bandwidth_hz / 2 < off_hz < 0.4 * RATE_HZ - band.bandwidth_hz / 2


def test_channels_within_a_capture_share_it():
    bands = [IqChannel(n, mhz * 1e6, 120e3, "rms") for n, mhz in enumerate([98.0, 98.7, 99.2, 104])]
    assert [len(capture.bands) for capture in plan_captures(bands, RATE_HZ)] == [3, 1]


@pytest.mark.parametrize("period_s", [0.001, None])
def test_a_late_block_keeps_the_time_of_its_count(period_s):
    clock = CountClock(period_s)
    for block in range(1, 41):
        clock.arrived(50 * block, 7 + 0.05 * block + {13: 0.03, 40: 0.2}.get(block, 0))
    assert clock.time_s(1975) == pytest.approx(8.975, abs=1e-6)
