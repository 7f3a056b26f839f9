import pytest

from drivetest import method
from drivetest.method.mobile import default_zone_m


@pytest.mark.parametrize(("mhz", "revisit_s", "kmh"), [(900, 0.010, 96), (100, 0.050, 172.8)])
def test_formula_1(mhz, revisit_s, kmh):
    assert method.speed_limit_kmh(mhz * 1e6, revisit_s) == pytest.approx(kmh)


@pytest.mark.parametrize(
    ("mhz", "spacing_m", "bin_m"), [(900, 0.26648, 13.324), (100, 2.3983, 119.917)]
)
def test_spacing_and_bin(mhz, spacing_m, bin_m):
    assert method.mark_spacing_m(mhz * 1e6) == pytest.approx(spacing_m, rel=2e-5)
    assert method.bin_length_m(mhz * 1e6) == pytest.approx(bin_m, abs=5e-4)


@pytest.mark.parametrize(("average", "mean"), [("db", 50), ("voltage", 54.807), ("power", 57.033)])
def test_the_three_local_means(average, mean):
    assert method.local_mean_dbuvm([40] * 25 + [60] * 25, average) == pytest.approx(mean, abs=5e-4)


def test_e10_is_the_high_value():
    means = range(41, 61)
    assert [method.exceeded_dbuvm(means, p) for p in (10, 50, 90)] == pytest.approx(
        [58.1, 50.5, 42.9]
    )
    assert method.location_probability(means, 54) == 0.35


def test_t_r_is_the_95th_percentile():
    assert method.revisit_time_s(range(101)) == 95


def test_the_default_zone_is_500_m_or_20_bins():
    assert default_zone_m(900e6) == 500
    assert default_zone_m(100e6) == pytest.approx(2398.3, abs=0.1)
