"""Ordinary kriging, tile by tile."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial.distance import cdist

from drivetest.method.arrays import Floats
from drivetest.procedures.mobile.mapping.covariance import Covariance
from drivetest.procedures.mobile.mapping.neighbourhoods import Groups, neighbourhoods
from drivetest.procedures.mobile.mapping.sites import Sites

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
