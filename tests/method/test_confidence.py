import numpy as np
import pytest
from scipy import signal, stats

from drivetest.method.confidence import (
    Correlation,
    Margins,
    effective_counts,
    fit_correlation,
    fit_slow_shadowing,
    wilson_interval,
)
from tests.support.shadows import Town, other_roads

BIN_M, SHADOWING_DB, FADING_DB = 13.3, 7.0, 0.9


def test_wilsons_interval_is_scipys():
    low, high = wilson_interval(np.array([0.35, 1.0]), np.array([20.0, 20.0]))
    for number, reached in enumerate((7, 20)):
        theirs = stats.binomtest(reached, 20).proportion_ci(0.95, "wilson")
        assert (low[number], high[number]) == pytest.approx(theirs)


def one_group(margin_db, effective, slow_db=0.0):
    count = len(margin_db)
    weights, groups = np.ones(count), np.zeros(count, int)
    return Margins(margin_db, weights, groups, np.array([effective]), 6.0, np.array([slow_db]))


@pytest.mark.parametrize("slow_db", [0.0, 2.0])
@pytest.mark.parametrize("median_db", [-30, -3, 8, 22])
def test_a_required_share_at_an_edge_of_the_interval_has_97_5_percent(median_db, slow_db):
    margins = one_group(median_db + np.linspace(-10, 10, 100), 9.0, slow_db)
    share = np.mean(margins.margin_db >= 0)
    for (edge,) in margins.interval(np.array([share])):
        if 0 < edge < 1:
            assert margins.confidence(share, edge) == pytest.approx(0.975, abs=0.003)


def test_a_share_just_at_the_required_one_is_a_toss():
    assert one_group(np.arange(-2.0, 18), 9.0).confidence(0.9, 0.9) == 0.5


def test_a_zone_far_above_the_threshold_is_sure_however_small():
    (low,), (high,) = one_group(np.full(37, 30.0), 1.0).interval(np.array([1.0]))
    assert (low, high) == pytest.approx((stats.norm.cdf(30 / 6 - 1.6 * 1.96), 1), abs=1e-4)


def along_a_road(rng, count, correlation_m):
    kept = np.exp(-BIN_M / correlation_m)
    news = rng.normal(size=count) * np.append(1, np.full(count - 1, np.sqrt(1 - kept**2)))
    return SHADOWING_DB * signal.lfilter([1], [1, -kept], news) + rng.normal(0, FADING_DB, count)


def holds(east_m, north_m, median_db, chance_db, groups):
    """For each group, whether its interval holds the true share, and its width, where it is
    known that there is no slow shadowing."""
    fields_db, weights, sizes = median_db + chance_db, np.ones(len(groups)), np.bincount(groups)
    correlation = fit_correlation(east_m, north_m, fields_db)
    effective = effective_counts(east_m, north_m, weights, groups, len(sizes), correlation)
    margins = Margins(fields_db, weights, groups, effective, correlation.spread_db, 0.0 * sizes)
    low, high = margins.interval(np.bincount(groups, fields_db >= 0) / sizes)
    true = (
        np.bincount(groups, stats.norm.cdf(median_db / np.hypot(SHADOWING_DB, FADING_DB))) / sizes
    )
    return np.mean((low <= true) & (true <= high)), np.mean(high - low)


@pytest.mark.parametrize(
    ("correlation_m", "margin_db", "zone_m", "widest"),
    [
        (1, 0, 500, 0.36),
        (30, 0, 500, 0.6),
        (100, 9, 500, 0.7),
        (30, 9, 1e4, 0.14),
        (50, 18, 500, 0.3),
        (100, 0, 1e4, 0.3),
    ],
)
def test_the_interval_holds_the_true_share_along_a_road(correlation_m, margin_db, zone_m, widest):
    rng, east_m = np.random.default_rng(0), np.arange(0, 10_000, BIN_M)
    zones, median_db = (east_m // zone_m).astype(int), np.full(len(east_m), margin_db)
    roads = (
        along_a_road(rng, len(east_m), correlation_m) for _ in range(20 if zones.any() else 80)
    )
    held, width = np.mean([holds(east_m, 0 * east_m, median_db, road, zones) for road in roads], 0)
    assert held >= 0.93 and width < widest


def test_the_interval_holds_over_close_streets_that_share_their_shadows():
    rng = np.random.default_rng(0)
    east_m, north_m = (
        axis.ravel() for axis in np.meshgrid(np.arange(70) * BIN_M, np.arange(14) * 60.0)
    )
    apart_m = np.hypot(east_m - east_m[:, None], north_m - north_m[:, None])
    mixing = np.linalg.cholesky(
        SHADOWING_DB**2 * np.exp(-apart_m / 80) + FADING_DB**2 * (apart_m == 0)
    )
    one = np.zeros(len(east_m), int)
    towns = (mixing @ rng.normal(size=(len(one), 80))).T
    held, width = np.mean([holds(east_m, north_m, one + 3.0, town, one) for town in towns], 0)
    assert held >= 0.93 and width < 0.4


def test_path_loss_is_not_taken_for_correlation():
    rng, east_m = np.random.default_rng(0), np.arange(200, 30_000, BIN_M)
    fields_db = along_a_road(rng, len(east_m), 50) - 35 * np.log10(east_m)
    correlation = fit_correlation(east_m, 0 * east_m, fields_db)
    assert correlation.distance_m == pytest.approx(50, rel=0.3) and correlation.share > 0.9


def test_driving_a_road_again_adds_no_confidence():
    east_m, correlation = np.arange(0, 5000, BIN_M), Correlation(50, 0.9, 7)
    counts = [
        effective_counts(
            x, 0 * x, np.full(len(x), 1 / passes), np.zeros(len(x), int), 1, correlation
        )
        for passes in (1, 3)
        for x in [np.tile(east_m, passes)]
    ]
    assert counts[1] == pytest.approx(counts[0]) and 50 <= counts[0] <= 72  # L / (2 ln 2 × D)


@pytest.mark.parametrize(
    "town",
    [
        Town(5000, ((5, 60), (6, 1200)), 12_000, 27),
        Town(15_000, ((4, 120), (7, 2500)), 45_000, 120),
    ],
)
def test_the_interval_holds_under_slow_shadowing_on_top_of_fast(town):
    share, low, high, confidence = np.transpose([other_roads(town, seed) for seed in range(30)])
    assert np.sum((low <= town.share) & (town.share <= high)) >= 27
    assert np.sum((confidence >= 0.95) & (share >= town.share)) <= 3
    assert np.mean(high - low) < 0.5


def test_a_long_drive_over_even_land_rules_slow_shadowing_out():
    rng, east_m = np.random.default_rng(0), np.arange(0, 100_000, BIN_M)
    even_db, fast = along_a_road(rng, len(east_m), 50), Correlation(50, 1, SHADOWING_DB)
    hilly_db = even_db + along_a_road(rng, len(east_m), 2000)
    even, hilly = (fit_slow_shadowing(east_m, 0 * east_m, v, fast) for v in (even_db, hilly_db))
    # The mean of a road of length L has the variance 2 σ² D / L.
    assert hilly.error_db == pytest.approx(SHADOWING_DB * np.sqrt(2 * 2000 / 100_000), rel=0.6)
    assert even.error_db < 0.3


@pytest.mark.parametrize("count", [0, 1, 500])
def test_bins_all_in_one_place_can_be_fitted(count):
    here_m = np.zeros(count, np.float32)
    slow = fit_slow_shadowing(here_m, here_m, np.full(count, 60.0), Correlation(100, 1, 8))
    assert np.isfinite([slow.error_db, *slow.errors_db(np.array([0.0, 300]))]).all()
