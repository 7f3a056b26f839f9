import math

import numpy as np
import pytest

from drivetest.method.field import field_strength_dbuvm
from drivetest.method.noise import formulas, rules


@pytest.mark.parametrize(("bandwidth_hz", "fa_db"), [(10e3, 44.436), (12e3, 43.644)])
def test_noise_figure(bandwidth_hz, fa_db):
    field = field_strength_dbuvm(10.0, antenna_factor_db_m=12.0, cable_loss_db=0.0)
    assert formulas.noise_figure_db(field, 45e6, bandwidth_hz) == pytest.approx(fa_db, abs=5e-4)


def test_self_noise_is_subtracted_in_power():
    assert formulas.without_self_noise_db(10.0, 6.0) == pytest.approx(7.795, abs=5e-4)


def test_self_noise_is_subtracted_on_both_sides_of_the_6_db_line():
    under, over = formulas.without_self_noise_db([11.999, 12.001], 6.0)
    assert (under, over) == pytest.approx((10.744, 10.744), abs=0.002)


def test_a_reading_at_or_under_the_self_noise_is_below_the_floor():
    levels = [6.0, 5.0, -100.9 + 107 - 0.1, -math.inf]
    assert np.isneginf(formulas.without_self_noise_db(levels, 6.0)).all()


def test_lowest_pulse_rate():
    assert formulas.lowest_pulse_rate_hz(10e3, 30.0) == pytest.approx(16.129, abs=5e-4)


def test_mismatch_limits():
    assert formulas.mismatch_limits_db(2, 3) == pytest.approx((4.082, -4.861, -1.938), abs=5e-4)


def test_mismatch_limits_are_the_extremes_of_formula_c1():
    turn = np.exp(1j * np.radians(np.arange(0, 360, 5)))
    receiver, antenna = np.meshgrid(turn / 3, turn / 2)
    error_db = 20 * np.log10(abs((1 + receiver) / (1 - receiver * antenna)))
    limits = formulas.mismatch_limits_db(2, 3)
    assert (limits.upper_db, limits.lower_db) == pytest.approx((error_db.max(), error_db.min()))


def test_percentiles_are_those_not_exceeded():
    levels = np.arange(41.0, 61.0)
    found = [formulas.not_exceeded_db(levels, percent) for percent in formulas.PERCENTS]
    assert found == pytest.approx([50.5, 56.2, 59.05])
    assert formulas.deviation_db(levels) == pytest.approx(5.916, abs=5e-4)


@pytest.mark.parametrize(("below", "median"), [(9, 50.5), (10, -math.inf), (20, -math.inf)])
def test_readings_below_the_floor_rank_lowest(below, median):
    levels = np.arange(41.0, 61.0)
    levels[:below] = -math.inf
    assert formulas.not_exceeded_db(levels, 50) == median


def test_bandwidth_of_a_gaussian_response():
    offset_hz = np.linspace(-30e3, 30e3, 241)
    power = 7 * 0.5 ** ((offset_hz / 5e3) ** 2)  # 10 kHz wide at 3 dB
    expected_hz = 10e3 * math.sqrt(math.pi / math.log(2)) / 2
    assert formulas.response_bandwidth_hz(offset_hz, power) == pytest.approx(expected_hz)


def test_line_has_its_intercept_at_1_mhz_and_its_slope_per_decade():
    line = formulas.fit_line(np.array([1e6, 1e7, 1e7, 1e8]), np.array([70.0, 44.0, 46.0, 20.0]))
    assert line == pytest.approx((70.0, -25.0))


@pytest.mark.parametrize(
    ("environment", "at_10_mhz"),
    [("city", 49.1), ("residential", 44.8), ("rural", 39.5), ("quiet rural", 25.0)],
)
def test_p372_lines(environment, at_10_mhz):
    assert formulas.p372_line(environment).at(10e6) == pytest.approx(at_10_mhz)


def test_census_hours_and_their_edges():
    hours = np.array([7.49, 7.5, 12.0, 12.01, 13.49, 13.5, 18.0, 18.01])
    inside = [False, True, True, False, False, True, True, False]
    assert rules.in_census_hours(hours).tolist() == inside


def test_hour_correction_joins_the_curve_over_midnight():
    hour, level = np.array([1.0, 9.0, 15.0, 23.0]), np.array([30.0, 41.0, 39.0, 34.0])
    found = rules.hour_correction_db(hour, level, np.array([0.0, 1.0, 19.0]))
    assert found == pytest.approx([8.0, 10.0, 3.5])


@pytest.mark.parametrize(
    ("frequency_hz", "nominal_hz"),
    [(40.5e6, 45e6), (49.5e6, 45e6), (49.6e6, None), (840e6, 800e6), (860e6, 900e6)],
)
def test_a_frequency_stands_for_a_nominal_one_within_10_percent(frequency_hz, nominal_hz):
    assert rules.nearest_nominal_hz(frequency_hz, rules.FREQUENCIES_HZ) == nominal_hz


@pytest.mark.parametrize(
    ("written", "purpose", "area"),
    [
        (" Industrial area ", "census", "industrial"),
        ("居住区", "census", "residential"),
        ("郊区", "census", "suburban"),
        ("Harbour", "census", "Harbour"),
        ("交通干线：二环路", "census", "artery: 二环路"),
        ("Traffic", "census", "artery"),
        ("Ring Road", "artery", "artery: Ring Road"),
        ("", "protected", "protected"),
        ("industrial", "protected", "protected"),
    ],
)
def test_spellings_of_an_area(written, purpose, area):
    assert rules.area_of(written, purpose) == area
