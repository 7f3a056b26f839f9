import numpy as np
import pytest

from drivetest.method.site import find_peaks, noise_floor_db, signal_margin_db


def peaks_of(levels, step_hz=10e3):
    levels = np.array(levels, float)
    return find_peaks(100e6 + step_hz * np.arange(len(levels)), levels, levels > 6, 6)


def test_a_wide_signal_with_ripple_is_one_peak():
    assert peaks_of([0, 30, 28, 30, 27, 31, 0]) == [(1, 5, 5)]


def test_a_dip_of_6_db_parts_two_neighbours():
    assert peaks_of([0, 20, 40, 20, 14, 20, 9, 0]) == [(1, 2, 4), (5, 5, 6)]


def test_a_shoulder_is_not_a_signal_of_its_own():
    assert peaks_of([0, 40, 20, 23, 10, 0]) == [(1, 1, 4)]


def test_spot_frequencies_are_never_joined():
    assert peaks_of([30, 31, 0], step_hz=50e6) == [(0, 0, 0), (1, 1, 1)]


def test_the_floor_stays_under_a_full_mobile_band():
    frequency_hz = np.arange(1700e6, 2000e6, 100e3)
    levels = np.where((frequency_hz > 1805e6) & (frequency_hz < 1880e6), 50.0, 5.0)
    assert set(noise_floor_db(frequency_hz, levels)) == {5.0}


def test_a_ragged_floor_raises_the_margin():
    rng = np.random.default_rng(1)
    assert signal_margin_db(rng.normal(0, 0.5, 10_000)) == 6
    assert signal_margin_db(rng.normal(0, 3, 10_000)) == pytest.approx(15, rel=0.05)
