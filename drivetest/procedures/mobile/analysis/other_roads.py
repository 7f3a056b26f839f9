"""What roads of the same kind, which were not driven, would show. It is no part of the verdict."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivetest.method.arrays import Bools, Floats, Ints
from drivetest.method.confidence import Margins, effective_counts, fit_correlation
from drivetest.procedures.mobile.analysis.pool import Pool
from drivetest.store.summary import Withheld


class RouteInterval(NamedTuple):
    """The fields of the same names in a channel's summary."""

    probability_low: float | None
    probability_high: float | None
    confidence: float | None  # that other roads lie on the same side of the required share
    effective_bins: float | None
    correlation_m: float
    interval_withheld: Withheld | None = None


class OtherRoads:
    """Shares are those at or above the threshold, also for an interferer."""

    def __init__(
        self, pool: Pool, known: Bools, fields_dbuvm: Floats, shadowing_db: Floats | None
    ) -> None:
        """`shadowing_db` is each bin's field less the path loss, where that was fitted."""
        self._pool, self._known, self._fields_dbuvm = pool, known, fields_dbuvm
        self._threshold_dbuvm = pool.basis.threshold_dbuvm
        # A road that only an odometer measured is taken as straight.
        self._east_m = pool.along_m.astype(np.float32)
        self._north_m = np.zeros_like(self._east_m)
        for _part, rows, bins in pool.chunks():
            east_m, north_m = pool.to_metres(bins["lon"], bins["lat"])
            np.copyto(self._east_m[rows], east_m, where=pool.placed[rows])
            np.copyto(self._north_m[rows], north_m, where=pool.placed[rows])
        self._correlation = fit_correlation(
            self._east_m[known],
            self._north_m[known],
            (fields_dbuvm if shadowing_db is None else shadowing_db)[known],
            less_path_loss=shadowing_db is not None,
        )

    def of_route(self, weights: Floats, share: float, required: float | None) -> RouteInterval:
        """`weights` has one over the passes for each bin of the pool. `share` may be NaN."""
        rows = np.flatnonzero(self._known)
        margins = self._margins(rows, weights[rows], np.zeros(len(rows), np.int8), 1)
        effective = float(margins.effective[0]) if len(rows) else None
        if np.isnan(share):
            return RouteInterval(None, None, None, effective, self._correlation.distance_m)
        (low,), (high,) = margins.interval(np.array([share]))
        confidence = None if required is None else margins.confidence(share, required)
        return RouteInterval(low, high, confidence, effective, self._correlation.distance_m)

    def of_zones(
        self, rows: Ints, weights: Floats, zones: NDArray[Any], shares: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """For each zone: its interval's ends, and its effective sample size."""
        margins = self._margins(rows, weights, zones, len(shares))
        return *margins.interval(shares), margins.effective

    def _margins(self, rows: Ints, weights: Floats, groups: NDArray[Any], count: int) -> Margins:
        effective = effective_counts(
            self._east_m[rows], self._north_m[rows], weights, groups, count, self._correlation
        )
        margin_db = self._fields_dbuvm[rows] - (self._threshold_dbuvm or 0.0)
        return Margins(margin_db, weights, groups, effective, self._correlation.spread_db)
