import numpy as np
import pytest

from drivetest.method import site
from drivetest.method.curve import Curve


@pytest.mark.parametrize(
    ("megahertz", "row_km"),
    [
        (30, (1, 5, 10)),
        (100, (1, 5, 10)),
        (300, (1, 5, 10)),  # in both rows: the stricter
        (300.000001, (0.5, 1, 2)),
        (900, (0.5, 1, 2)),
        (3000, (0.5, 1, 2)),
    ],
)
@pytest.mark.parametrize(
    ("power_w", "column"),
    [(1, 0), (999.999, 0), (1000, 1), (5000, 1), (10_000, 1), (10_000.001, 2), (500_000, 2)],
)
def test_every_cell_and_boundary_of_table_1(megahertz, row_km, power_w, column):
    assert site.protection_distance_m(round(megahertz * 1e6), power_w) == 1000 * row_km[column]


@pytest.mark.parametrize("frequency_hz", [29_999_999, 3_000_000_001])
def test_table_1_ends_with_the_band(frequency_hz):
    assert site.protection_distance_m(frequency_hz, 5000) is None


def test_an_antenna_turns_by_half_its_beamwidth():
    assert site.directions_deg(60) == list(range(0, 360, 30))
    assert site.directions_deg(70) == [0, 35, 70, 105, 140, 175, 210, 245, 280, 315, 350]
    assert len(site.directions_deg(14.4)) == 50


def test_noise_is_referred_by_the_ratio_and_a_narrow_signal_not_at_all():
    assert site.bandwidth_referral_db(100e3, "noise") == pytest.approx(-10)
    assert site.bandwidth_referral_db(9e3, "noise") == pytest.approx(0.4576, abs=1e-4)
    assert site.bandwidth_referral_db(100e3, "narrowband") == 0


def test_a_limit_is_interpolated_and_never_extrapolated():
    limits = site.limit_dbuvm(
        Curve((60, 70), (100e6, 200e6)), np.array([99e6, 100e6, 125e6, 201e6])
    )
    np.testing.assert_array_equal(limits, [np.nan, 60, 62.5, np.nan])
