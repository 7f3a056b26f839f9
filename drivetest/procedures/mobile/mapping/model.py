"""A drive's kriging with its own measure of error: fitted, cross-validated, and then trusted."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from drivetest.method.arrays import Bools, Floats
from drivetest.procedures.mobile.mapping.covariance import fit_covariance
from drivetest.procedures.mobile.mapping.kriging import Kriging
from drivetest.procedures.mobile.mapping.sites import Sites, square_numbers

MIN_SITES = 20
FOLDS = 5
_BLOCK_M = 100.0
_BLOCK_BINS = 4
_ENOUGH_LEFT_OUT = 6000
_DISTRICT_BLOCKS = 10
_Z_90 = float(ndtri(0.95))
_TRUSTED_BLOCKS = 20  # with so many, the cross-validation counts as much as the fit


@dataclass(frozen=True)
class Model:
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


def fit_model(sites: Sites, bin_m: float) -> Model:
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
    return Model(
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
