"""Ordinary kriging, tile by tile, with its own cross-validated measure of error."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial.distance import cdist
from scipy.special import ndtri

from drivetest.method.arrays import Bools, Floats, Ints
from drivetest.procedures.mobile.mapping.covariance import (
    Covariance,
    Sites,
    fit_covariance,
    square_numbers,
)

MOST_GROUPS = 256
_NEAREST = 160  # of them are never joined
_MOST_NEAR = 128  # of them lie in a tile and its margin
_GROUP_SIDE_PER_DISTANCE = 0.6
_ROOT_M = float(2**23)  # larger than any plane


@dataclass(frozen=True)
class Groups:
    """Means of one site or more."""

    places_m: Floats  # the centroids
    spread_m2: Floats  # the sites' mean squared distance from their centroid
    sites: Floats
    field_dbuvm: Floats
    noise: Floats  # the variance of the mean that its sites have to themselves

    def __len__(self) -> int:
        return len(self.sites)

    def outside_m(self, centre_m: Floats, side_m: float) -> Floats:
        """How far each lies outside a tile."""
        east_m, north_m = np.abs(self.places_m - centre_m).T
        return np.asarray(np.maximum(east_m, north_m) - side_m / 2)

    def seen_from(self, centre_m: Floats, side_m: float, coarser: float = 1.0) -> Self:
        """The nearest to a tile as they are, the rest joined in ever larger squares."""
        outside_m = self.outside_m(centre_m, side_m)
        outside_m[np.argpartition(outside_m, _NEAREST)[:_NEAREST]] = 0
        square_m = np.maximum(outside_m * _GROUP_SIDE_PER_DISTANCE * coarser, 1)
        level = np.log2(square_m).astype(np.int64)
        column, row = np.floor(self.places_m / 2.0 ** level[:, None]).astype(np.int64).T
        joined = np.unique((level << 56) + (column << 28) + row, return_inverse=True)[1]
        sites = np.bincount(joined, self.sites).astype(float)
        share = self.sites / sites[joined]

        def mean(values: Floats) -> Floats:
            return np.asarray(np.bincount(joined, share * values), dtype=float)

        places_m = np.column_stack([mean(along) for along in self.places_m.T])
        moved_m2 = (self.places_m - places_m[joined]) ** 2 @ np.ones(2)
        spread_m2 = mean(self.spread_m2 + moved_m2)
        return type(self)(
            places_m, spread_m2, sites, mean(self.field_dbuvm), mean(share * self.noise)
        )


def neighbourhoods(groups: Groups, places_m: Floats) -> Iterator[tuple[Ints, Groups]]:
    """For each tile that holds some of the places: their rows, and the data for them."""
    waiting = [(np.arange(len(places_m)), groups, np.zeros(2), _ROOT_M)]
    while waiting:
        rows, groups, centre_m, side_m = waiting.pop()
        outside_m = groups.outside_m(centre_m, side_m)
        if len(groups) <= MOST_GROUPS or np.count_nonzero(outside_m < side_m / 4) <= _MOST_NEAR:
            for coarser in (2, 6):
                if len(groups) > MOST_GROUPS:
                    groups = groups.seen_from(centre_m, side_m, coarser)
            yield rows, groups
            continue
        quarter = (places_m[rows] >= centre_m) @ (1, 2)
        for number in np.flatnonzero(np.bincount(quarter)):
            middle_m = centre_m + side_m / 2 * (np.array([number % 2, number // 2]) - 0.5)
            seen = groups.seen_from(middle_m, side_m / 2)
            waiting.append((rows[quarter == number], seen, middle_m, side_m / 2))


_UNKNOWN_MEAN = 1e4  # dB²: a variance shared by all, so large that the data alone set the mean
_GROUPING_ERROR = 0.02  # of the variance within a group: its shape is not kept
_PLACES_AT_ONCE = 256  # so that the matrices stay in the processor's cache


@dataclass(frozen=True)
class Kriging:
    sites: Sites
    covariance: Covariance

    def predict(
        self, places_m: Floats, cell_m: float = 0.0, advance: Callable[[float], None] | None = None
    ) -> tuple[Floats, Floats]:
        """The local mean at each place, and the deviation of a measured one from it.

        With `cell_m`, that one is measured anywhere in a square of this side around the place.
        """
        sites, count = self.sites, len(self.sites)
        mean_dbuvm, noise = sites.field_dbuvm.mean(), self.covariance.noise(sites.samples)
        field_db = sites.field_dbuvm - mean_dbuvm
        singly = Groups(sites.places_m, np.zeros(count), np.ones(count), field_db, noise)
        predicted_db, variance = np.empty((2, len(places_m)))
        for rows, groups in neighbourhoods(singly, places_m):
            factor = cho_factor(self._among(groups), lower=True, check_finite=False)
            for start in range(0, len(rows), _PLACES_AT_ONCE):
                some = rows[start : start + _PLACES_AT_ONCE]
                predicted_db[some], variance[some] = self._solve(
                    groups, factor, places_m[some], cell_m
                )
            if advance:
                advance(len(rows))
        return predicted_db + mean_dbuvm, np.sqrt(np.maximum(variance, 0) + noise.mean())

    def _shared(self, distance_m2: Floats) -> Floats:
        return self.covariance.at_squared(distance_m2) + _UNKNOWN_MEAN

    def _among(self, groups: Groups) -> Floats:
        """Two groups covary as two sites do at their root-mean-square distance."""
        distance_m2 = cdist(groups.places_m, groups.places_m, "sqeuclidean")
        matrix = self._shared(distance_m2 + groups.spread_m2 + groups.spread_m2[:, None])
        # Within a group, each site is paired once with itself, and otherwise with another.
        apart_m2 = 2 * groups.spread_m2 * groups.sites / np.maximum(groups.sites - 1, 1)
        varies = self.covariance.sill - self.covariance.at_squared(apart_m2)
        own = self.covariance.sill + _UNKNOWN_MEAN - varies * (1 - 1 / groups.sites)
        np.fill_diagonal(matrix, own + _GROUPING_ERROR * varies + groups.noise)
        return matrix

    def _solve(
        self, groups: Groups, factor: tuple[Floats, bool], places_m: Floats, cell_m: float
    ) -> tuple[Floats, Floats]:
        distance_m2 = cdist(places_m, groups.places_m, "sqeuclidean") + groups.spread_m2
        to_centre = self._shared(distance_m2)
        weights = cho_solve(factor, to_centre.T, check_finite=False).T
        # A square's places lie at a mean squared distance of side² / 6 from its centre.
        to_cell = self._shared(distance_m2 + cell_m**2 / 6) if cell_m else to_centre
        explained = np.einsum("ij,ij->i", weights, 2 * to_cell - to_centre)
        return weights @ groups.field_dbuvm, self.covariance.sill + _UNKNOWN_MEAN - explained


MIN_SITES = 20
FOLDS = 5
_BLOCK_M = 100.0
_BLOCK_BINS = 4
_ENOUGH_LEFT_OUT = 6000
_DISTRICT_BLOCKS = 10
_Z_90 = float(ndtri(0.95))
_TRUSTED_BLOCKS = 20  # with so many, the cross-validation counts as much as the fit


@dataclass(frozen=True)
class MapModel:
    kriging: Kriging
    block_m: float
    rmse_db: float
    within_90: float  # before `sigma_scale`, which is chosen to mend it
    sigma_scale: float

    def predict(
        self, places_m: Floats, cell_m: float = 0.0, advance: Callable[[float], None] | None = None
    ) -> tuple[Floats, Floats]:
        """Field and sigma, as `Kriging.predict` gives them."""
        field_dbuvm, sigma_db = self.kriging.predict(places_m, cell_m, advance)
        return field_dbuvm, sigma_db * self.sigma_scale


def fit_model(sites: Sites, bin_m: float) -> MapModel:
    """Fit the covariance to at least MIN_SITES distinct sites, and try it on left-out squares.

    Leaving out single bins would flatter it: their neighbours on the road give them away.
    """
    kriging = Kriging(sites, fit_covariance(sites, bin_m))
    block_m = max(_BLOCK_M, _BLOCK_BINS * bin_m)
    while (block := square_numbers(sites.places_m, block_m)).max() + 1 < 2 * FOLDS:
        block_m /= 2
    blocks = int(block.max()) + 1
    fold = (np.random.default_rng(0).permutation(blocks) % FOLDS)[block]
    folds = min(FOLDS, 1 + FOLDS * _ENOUGH_LEFT_OUT // len(sites))
    tried = _some_districts(sites, _DISTRICT_BLOCKS * block_m)
    trials = [
        _errors(Kriging(sites.take(fold != n), kriging.covariance), sites.take(tried & (fold == n)))
        for n in range(folds)
    ]
    error_db, sigma_db = np.concatenate(trials, axis=1)
    misses = np.abs(error_db) / sigma_db
    return MapModel(
        kriging,
        block_m,
        rmse_db=float(np.sqrt(np.mean(error_db**2))),
        within_90=float(np.mean(misses <= _Z_90)),
        sigma_scale=_sigma_scale(misses, blocks),
    )


def _some_districts(sites: Sites, side_m: float) -> Bools:
    """The sites of random squares, enough for one fold to be a good sample. Usually all."""
    district = square_numbers(sites.places_m, side_m)
    turn = np.random.default_rng(0).permutation(district.max() + 1)[district]
    last = np.searchsorted(np.cumsum(np.bincount(turn)), FOLDS * _ENOUGH_LEFT_OUT)
    return np.asarray(turn <= last)


def _sigma_scale(misses: Floats, blocks: int) -> float:
    """What sigma must be multiplied by to hold the left-out errors, which `misses` gives in sigmas.

    The covariance was fitted to those very means, and flatters them the more, the fewer they are.
    So the scale errs on the wide side.
    """
    seen = max(np.quantile(misses, 0.9) / _Z_90, np.sqrt(np.mean(misses**2)), 0.25)
    trust = blocks / (blocks + _TRUSTED_BLOCKS)
    return float(seen ** (trust if seen > 1 else trust / 2) * (1 + 2 / blocks))


def _errors(kriging: Kriging, left_out: Sites) -> tuple[Floats, Floats]:
    field_dbuvm, sigma_db = kriging.predict(left_out.places_m)
    return field_dbuvm - left_out.field_dbuvm, sigma_db
