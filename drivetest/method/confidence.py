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
# What changes more slowly than over these lags is the lie of the land, and no matter of chance.
REACH_M = 1000.0
REACH_WITH_PATH_LOSS_M = 720.0  # further than this, a path loss would pass for shadowing
LEAST_SHADOWING_DB = 4.0  # a short drive may happen to show less
CAUTION = 1.6  # on a standard error in dB, whose spread and correlation are themselves estimates

_AT_A_TIME = 1 << 16
_NORMAL = NormalDist()
_Z = _NORMAL.inv_cdf((1 + CONFIDENCE) / 2)
_SCORES = np.linspace(-6, 6, 601)
_BELOW = np.array([_NORMAL.cdf(score) for score in _SCORES])


class Correlation(NamedTuple):
    """Local means scatter by spread_db, and d apart they correlate by share·exp(−d/distance_m)."""

    distance_m: float
    share: float
    spread_db: float


ASSUMED = Correlation(100.0, 1.0, 8.0)  # where the bins are too few to tell


def fit_correlation(
    east_m: Metres, north_m: Metres, fields_dbuvm: Floats, *, less_path_loss: bool = False
) -> Correlation:
    """Fit the semivariogram of bins given in route order: a nugget, an exponential and a trend.

    The trend grows with the square of the lag, and is left aside.
    """
    reach_m = REACH_M if less_path_loss else REACH_WITH_PATH_LOSS_M
    lag_m, semivariance = _variogram(east_m, north_m, fields_dbuvm, reach_m)
    if len(lag_m) < FEWEST_LAGS:
        return ASSUMED
    fits = []
    for distance_m in np.geomspace(lag_m[0] / 2, lag_m[-1] / 2, 24):
        terms = [np.ones(len(lag_m)), 1 - np.exp(-lag_m / distance_m), (lag_m / lag_m[-1]) ** 2]
        # Each lag's error is relative to its own semivariance.
        misfit, parts = _fit_to_one(np.column_stack(terms) / semivariance[:, None])
        nugget, sill, _trend = parts.tolist()
        spread_db = max(math.sqrt(nugget + sill), LEAST_SHADOWING_DB)
        fits.append((misfit, Correlation(float(distance_m), sill / (nugget + sill), spread_db)))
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


def _variogram(
    east_m: Metres, north_m: Metres, fields_dbuvm: Floats, reach_m: float
) -> tuple[Floats, Floats]:
    """Mean distance and semivariance, in classes of half an octave."""
    count, classes = len(fields_dbuvm), 48
    pairs, metres, halves = np.zeros((3, classes))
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


def wilson_interval(share: Floats, effective: Floats) -> tuple[Floats, Floats]:
    """Wilson's score interval for a share of `effective` independent trials."""
    pull = _Z**2 / effective
    middle = (share + pull / 2) / (1 + pull)
    half = np.sqrt(pull * share * (1 - share) + pull**2 / 4) / (1 + pull)
    return np.clip(middle - half, 0, share), np.clip(middle + half, share, 1)


class Margins(NamedTuple):
    """Groups of local means, each as its height above the threshold."""

    margin_db: Floats
    weights: Floats
    groups: Ints
    effective: Floats  # of each group
    spread_db: float

    def interval(self, share: Floats) -> tuple[Floats, Floats]:
        """Wilson's interval, narrowed where the levels lie too far from the threshold for it."""
        low, high = wilson_interval(share, self.effective)
        low, high = np.maximum(low, self._least(+1, _Z)), np.minimum(high, 1 - self._least(-1, _Z))
        return np.minimum(low, share), np.maximum(high, share)

    def confidence(self, share: float, required: float) -> float:
        """For one group: the one-sided confidence at which the interval just reaches `required`."""
        low = abs(share - required) / math.sqrt(required * (1 - required) / self.effective[0])
        side, needed = (+1, required) if share >= required else (-1, 1 - required)
        high = float(_SCORES[-1])
        while high - low > 0.001:
            middle = (low + high) / 2
            low, high = (middle, high) if self._least(side, middle)[0] >= needed else (low, middle)
        return _NORMAL.cdf(low)

    def _least(self, side: int, score: float) -> Floats:
        """The share still on `side` of the threshold, if this group's shadows were lucky by `score`
        standard errors, and other roads scatter about it by the whole spread again."""
        count = len(self.effective)
        luck = CAUTION * score / np.sqrt(self.effective)
        totals = np.zeros((3, count))
        for start in range(0, len(self.groups), _AT_A_TIME):
            some = slice(start, start + _AT_A_TIME)
            groups, weights = self.groups[some], self.weights[some]
            left = side * self.margin_db[some] / self.spread_db - luck[groups]
            totals[0] += np.bincount(groups, weights, count)
            totals[1] += np.bincount(groups, weights * (left > 0), count)
            totals[2] += np.bincount(groups, weights * np.interp(left, _SCORES, _BELOW), count)
        least = totals[1:].min(axis=0) / np.where(totals[0] > 0, totals[0], np.nan)
        return np.where(least > 0.5, least, 0)  # a minority hangs on a few bins, not on the level
