"""How sure a covered share is, when neighbouring local means lie in the same shadow."""

import math
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivetest.method.arrays import Floats, Ints

Metres = NDArray[np.floating[Any]]  # single precision will do

CONFIDENCE = 0.95
FEWEST_PAIRS = 10
FEWEST_LAGS = 5
MOST_PAIRS = 20_000  # at each lag
SHADOW_REACH_M = 1000.0  # what changes more slowly than this is the lie of the land, not chance


class Correlation(NamedTuple):
    """Local means d apart correlate by share × exp(−d / distance_m)."""

    distance_m: float
    share: float


ASSUMED = Correlation(100.0, 1.0)  # where the bins are too few to tell


def fit_correlation(east_m: Metres, north_m: Metres, fields_dbuvm: Floats) -> Correlation:
    """Fit the semivariogram of bins given in route order: a nugget, an exponential and a trend.

    The trend, such as the path loss, grows with the square of the lag. It is no matter of chance.
    """
    lag_m, semivariance = _variogram(east_m, north_m, fields_dbuvm)
    if len(lag_m) < FEWEST_LAGS:
        return ASSUMED
    fits = []
    for distance_m in np.geomspace(lag_m[0] / 2, lag_m[-1] / 2, 24):
        terms = [np.ones(len(lag_m)), 1 - np.exp(-lag_m / distance_m), (lag_m / lag_m[-1]) ** 2]
        # Each lag's error is relative to its own semivariance.
        misfit, (nugget, sill, _trend) = _fit_to_one(np.column_stack(terms) / semivariance[:, None])
        fits.append((misfit, Correlation(float(distance_m), float(sill / (nugget + sill)))))
    return min(fits)[1]


def _fit_to_one(terms: Floats) -> tuple[float, Floats]:
    """Least squares with no negative part, by trying each choice of terms."""
    best = (math.inf, np.zeros(3))
    for kept in ([0], [1], [0, 1], [0, 2], [1, 2], [0, 1, 2]):
        parts = np.zeros(3)
        parts[kept] = np.linalg.lstsq(terms[:, kept], np.ones(len(terms)))[0]
        misfit = float(((terms @ parts - 1) ** 2).sum())
        if parts.min() >= 0 and parts[:2].sum() > 0 and misfit < best[0]:
            best = (misfit, parts)
    return best


def _variogram(east_m: Metres, north_m: Metres, fields_dbuvm: Floats) -> tuple[Floats, Floats]:
    """Mean distance and semivariance, in classes of half an octave."""
    count, classes = len(fields_dbuvm), 48
    pairs, metres, halves = np.zeros((3, classes))
    reach_m = SHADOW_REACH_M
    for lag in np.unique(np.rint(2 ** np.arange(0, 10, 0.5)).astype(int)):
        if lag > count // 3:
            break
        one = np.arange(0, count - lag, 1 + count // MOST_PAIRS)
        apart_m = np.hypot(east_m[one + lag] - east_m[one], north_m[one + lag] - north_m[one])
        if lag == 1:
            reach_m = max(reach_m, 12 * float(np.median(apart_m)))  # long bins, or far between
        near = (apart_m >= 1) & (apart_m <= reach_m)
        one, apart_m = one[near], apart_m[near]
        group = np.minimum(2 * np.log2(apart_m), classes - 1).astype(int)
        change_db = fields_dbuvm[one + lag] - fields_dbuvm[one]
        pairs += np.bincount(group, minlength=classes)
        metres += np.bincount(group, apart_m, classes)
        halves += np.bincount(group, change_db**2 / 2, classes)
    filled = (pairs >= max(FEWEST_PAIRS, pairs.max() / 20)) & (halves > 0)
    return metres[filled] / pairs[filled], halves[filled] / pairs[filled]


def effective_counts(
    east_m: Metres,
    north_m: Metres,
    weights: Floats,
    groups: Ints,
    count: int,
    correlation: Correlation,
) -> Floats:
    """How many independent local means would tell as much as each group's; NaN for none.

    Two places whose fields correlate by ρ are covered or not with a correlation of at most
    (2/π) arcsin ρ. Summed along a road or over an area, that is no more than if squares of twice
    the correlation distance were each all alike, and independent of one another.
    """
    square = groups.astype(np.int64)
    for metres in (east_m, north_m):
        edge_m = np.full(count, np.inf, metres.dtype)
        np.minimum.at(edge_m, groups, metres)
        number = ((metres - edge_m[groups]) / (2 * correlation.distance_m)).astype(np.int32)
        square *= number.max(initial=0) + 1
        square += number
    del number
    order = np.argsort(square, kind="stable")
    square.sort()
    firsts = np.flatnonzero(np.append(square[:1] >= 0, square[1:] != square[:-1]))
    del square
    in_square = np.add.reduceat(weights[order], firsts)
    total = np.bincount(groups, weights, count)
    alike = np.maximum(np.bincount(groups[order[firsts]], in_square**2, count), total)
    spread = correlation.share * alike + (1 - correlation.share) * total
    return np.maximum(total**2 / np.where(total > 0, spread, np.nan), 1.0)


def share_interval(share: Floats, effective: Floats) -> tuple[Floats, Floats]:
    """Wilson's score interval for a share of `effective` independent trials."""
    pull = NormalDist().inv_cdf((1 + CONFIDENCE) / 2) ** 2 / effective
    middle = (share + pull / 2) / (1 + pull)
    half = np.sqrt(pull * share * (1 - share) + pull**2 / 4) / (1 + pull)
    return np.clip(middle - half, 0, share), np.clip(middle + half, share, 1)


def verdict_confidence(share: float, effective: float, required: float) -> float:
    """How sure it is that the true share lies on the same side of `required`: the score test."""
    return NormalDist().cdf(
        abs(share - required) / math.sqrt(required * (1 - required) / effective)
    )
