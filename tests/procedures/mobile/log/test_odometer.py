import csv
from dataclasses import replace

import numpy as np
import pytest

from drivetest.acquire.position import Epoch
from drivetest.devices.vehicle.feed import Count, WheelSpeed
from drivetest.formats.fixes import Fix
from drivetest.procedures.mobile.log.odometry import Odometry
from drivetest.procedures.mobile.log.wheel import Unwrapper, Wheel
from tests.support.needs import shared_file
from tests.support.road import M_PER_LON, Road, Trial

ROAD = Road([(0, 0), (7, 60), (25, 60), (29, 25), (34, 50), (45, 55)])
TUNNEL = (24, 34)


def totals(*pulses):
    unwrapper = Unwrapper(pulse_m=0.25)
    return [unwrapper.add(Count(tick / 10, count), 20.0) for tick, count in enumerate(pulses)]


@pytest.mark.parametrize(
    "pulses",
    [
        (65525, 65533, 5, 13),
        (250, 2, 10, 18),
        (2**32 - 9, 2**32 - 1, 7, 15),
        (99_990, 99_998, 6, 14),
        (32760, -32768, -32760, -32752),
    ],
)
def test_a_wrap_around_loses_no_pulse(pulses):
    assert totals(*pulses) == [0, 8, 16, 24]


def test_a_reset_is_bridged_at_the_known_speed():
    assert totals(123_456, 123_464, 3, 11, 19) == [0, 8, None, 24, 32]


@pytest.mark.parametrize("spoilt", [1234, 923_472])
def test_a_spoilt_count_is_passed_over(spoilt):
    assert totals(123_456, 123_464, spoilt, 123_480) == [0, 8, None, 24]


@pytest.mark.parametrize("rate_hz", [1, 10])
@pytest.mark.parametrize("kind", ["counter", "obd"])
def test_an_odometer_that_reads_long_carries_the_sampling_through_a_tunnel(tmp_path, kind, rate_hz):
    trial = Trial(ROAD, ROAD.fixes(rate_hz, TUNNEL, noise_ms=0.05), wheel=ROAD.counts(4 * 1.06))
    if kind == "obd":
        trial = replace(trial, wheel=ROAD.obd(1.06), odometer={"kind": "obd", "port": "x"})
    samples, bins = trial.log(tmp_path)
    inside = samples[samples.true_s.between(5 + 27, 5 + 33)]
    assert np.ptp(inside.true_m) / (len(inside) - 1) == pytest.approx(0.26648, rel=0.02)
    assert (abs((inside.lon - 10) * M_PER_LON - inside.true_m) < 3).all()
    assert bins[bins.bin.isin(inside.bin)]["flags"].str.contains("odometer").all()
    assert samples.mark.tolist() == list(range(len(samples)))
    assert bins.valid.mean() > 0.9


def test_without_an_odometer_a_tunnel_is_a_gap_of_the_right_length(tmp_path):
    trial = Trial(ROAD, ROAD.fixes(10, TUNNEL))
    samples, bins = trial.log(tmp_path)
    assert not samples.true_s.between(5 + 24.7, 5 + 34).any()
    assert samples[samples.true_s.between(5 + 24.2, 5 + 25)].lon.isna().all()
    assert not bins[bins.distance_m.between(*ROAD.distance_m([5 + 24, 5 + 34]))].valid.any()
    assert samples.distance_m.iloc[-1] == pytest.approx(samples.true_m.iloc[-1], abs=3)
    assert "GNSS: No fix." in trial.said


@pytest.mark.parametrize("outage", [(0, 0), (15, 20)], ids=["plugged", "unplugged for 5 s"])
def test_an_odometer_alone_gives_levels_against_distance(tmp_path, outage):
    samples, bins = Trial(ROAD, None, wheel=ROAD.counts(4, outage=outage)).log(tmp_path)
    assert samples.lon.isna().all()
    assert (samples.distance_m - samples.true_m).abs().max() < 2
    assert (~bins.valid).sum() <= (9 if outage[1] else 2)


def test_a_dead_wheel_sensor_is_reported_and_stops_nothing(tmp_path):
    counts = ROAD.counts(4)
    counts = counts[:400] + [replace(count, pulses=counts[400].pulses) for count in counts[400:]]
    trial = Trial(ROAD, ROAD.fixes(1), wheel=counts)
    samples, _ = trial.log(tmp_path)
    assert len(samples) * 0.26648 > 0.96 * ROAD.distance_m(ROAD.end_s)
    assert "disagrees with GNSS" in trial.said


def test_the_real_wheels_of_comma2k19_read_short():
    def rows(name):
        with shared_file(f"gnss/drives/comma2k19-{name}.csv").open() as file:
            return [(float(row["t_s"]), name, row) for row in csv.DictReader(file)]

    odometry = Odometry(0.0, Wheel(None), has_gnss=True)
    for t_s, name, row in sorted(rows("gnss") + rows("wheels"), key=lambda entry: entry[0]):
        speed_ms = float(row["speed_ms"])
        if name == "gnss":
            odometry.on_epoch(
                Epoch(t_s, t_s, Fix(t_s, float(row["lon"]), float(row["lat"]), speed_ms), 0), 0.1
            )
        else:
            odometry.on_wheel(WheelSpeed(t_s, speed_ms * 3.6))
        odometry.advance(t_s)
    assert 100 * (1 / odometry.wheel_scale.scale - 1) == pytest.approx(-0.8, abs=0.3)
