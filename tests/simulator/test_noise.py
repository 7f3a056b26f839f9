"""Expected values are the textbook's: the radiometer equation, and Rayleigh's distribution."""

import math

import numpy as np
import pytest

from drivetest.devices.receivers import open_receiver
from drivetest.simulator.instruments import Scene, simulate
from drivetest.simulator.noise import Pulses
from tests.support.noise import survey_of

POINTS_HZ = np.full(20_000, 45e6)
NOISE_DBM = -160 + 10 * math.log10(10_650)


def scattering(**keys):
    return Scene(chance=np.random.default_rng(0), **keys)


def seen_mw(scene, detector, measuring_s, bandwidth_hz=10e3):
    seen_dbm = scene.seen_dbm(POINTS_HZ, bandwidth_hz, detector, 1e3 / 7, 0.0, measuring_s)
    return 10 ** ((seen_dbm - NOISE_DBM) / 10)


@pytest.mark.parametrize(("bandwidth_hz", "time_s"), [(10e3, 0.002), (10e3, 0.4), (100e3, 0.002)])
def test_rms_readings_scatter_by_bandwidth_and_time(bandwidth_hz, time_s):
    power = seen_mw(scattering(), "rms", time_s, bandwidth_hz) * 10e3 / bandwidth_hz
    assert power.mean() == pytest.approx(1, abs=0.01)
    assert power.std() == pytest.approx(1 / math.sqrt(1.065 * bandwidth_hz * time_s), rel=0.03)


def test_single_samples_are_rayleigh_and_a_peak_grows_with_time():
    sample_db = 10 * np.log10(seen_mw(scattering(), "sample", 0.4))
    assert (sample_db.mean(), sample_db.std()) == pytest.approx((-2.51, 5.57), abs=0.12)
    for time_s in (0.002, 0.4):  # the greatest of n has the harmonic number as its mean
        expected = math.log(10_650 * time_s) + 0.5772
        assert seen_mw(scattering(), "peak", time_s).mean() == pytest.approx(expected, rel=0.02)


def test_a_brief_reading_holds_a_pulse_only_at_times():
    scene = scattering(pulses=Pulses(100.0, -140.0))
    brief, long = (seen_mw(scene, "rms", time_s) for time_s in (0.002, 0.4))
    assert (brief > 10).mean() == pytest.approx(0.2, abs=0.01)
    assert (brief.mean(), np.median(long)) == pytest.approx((101, 101), rel=0.02)


@pytest.mark.parametrize("family", ["rs-fsv", "rs-eb200", "rtl_tcp"])
def test_an_instrument_integrates_pulses_for_the_time_asked(family):
    scene = scattering(noise_dbm_hz=-160, pulses=Pulses(2000.0, -136.0))
    with simulate(family, scene) as server:
        channel = {"frequency": "45 MHz", "bandwidth": "120 kHz", "detector": "rms"}
        channel |= {"bandwidth": "100 kHz"} if family == "rs-fsv" else {}
        survey = survey_of(channel=channel, receiver=server.receiver_keys)
        receiver = open_receiver(survey.receiver, [survey.channels[0].read_for(0.4)])
        try:
            level, instrument = receiver.read(0), receiver.instrument
        finally:
            receiver.close()
    to_dbm = {"dBm": 0, "dBuV": -107, "dB": server.receiver_keys.get("offset")}[instrument.unit]
    assert instrument.measuring_s == 0.4
    assert level.value + to_dbm == pytest.approx(-136 + 50.7, abs=0.7)
