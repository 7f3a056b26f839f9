"""What roads of the same kind, which were not driven, would show. It is no part of the verdict."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivetest.method.arrays import Bools, Floats, Ints
from drivetest.method.confidence import (
    Margins,
    effective_counts,
    fit_correlation,
    fit_slow_shadowing,
    reaches_m,
    too_short,
)
from drivetest.method.mobile import MIN_SAMPLES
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
        few = 0  # how many more bins have few readings than have enough
        for _part, rows, bins in pool.chunks():
            east_m, north_m = pool.to_metres(bins["lon"], bins["lat"])
            np.copyto(self._east_m[rows], east_m, where=pool.placed[rows])
            np.copyto(self._north_m[rows], north_m, where=pool.placed[rows])
            samples = bins["samples"][known[rows]]
            few += 2 * int(np.count_nonzero(samples < MIN_SAMPLES)) - len(samples)
        # Fading that is left in the means shifts the share itself, which no width would mend.
        self._thin = few > 0 or any(
            part.min_samples < MIN_SAMPLES and known[rows].any() for part, rows in pool.spans()
        )
        levels_db = fields_dbuvm if shadowing_db is None else shadowing_db
        fitted = known & np.isfinite(levels_db)
        drive = self._east_m[fitted], self._north_m[fitted], levels_db[fitted]
        self._correlation = fit_correlation(*drive, less_path_loss=shadowing_db is not None)
        self._slow = fit_slow_shadowing(*drive, self._correlation)

    def of_route(self, weights: Floats, share: float, required: float | None) -> RouteInterval:
        """`weights` has one over the passes for each bin of the pool. `share` may be NaN."""
        rows, correlation_m = np.flatnonzero(self._known), self._correlation.distance_m
        if not len(rows):
            return RouteInterval(None, None, None, None, correlation_m)
        weights, slow_db = weights[rows], np.array([self._slow.error_db])
        margins = self._margins(rows, weights, np.zeros(len(rows), np.int8), slow_db)
        without = RouteInterval(None, None, None, float(margins.worth[0]), correlation_m)
        if np.isnan(share):
            return without
        if self._thin:
            return without._replace(interval_withheld="thin")
        # Bins with gaps between them stand for more road than their own.
        across_m = np.hypot(np.ptp(self._east_m[rows]), np.ptp(self._north_m[rows]))
        road_m = float(np.sum(self._pool.length_m[rows] * weights))
        if too_short(max(road_m, across_m), self._correlation):
            return without._replace(interval_withheld="short")
        margins = margins.in_classes()
        (low,), (high,) = margins.interval(np.array([share]))
        confidence = None if required is None else margins.confidence(share, required)
        return without._replace(probability_low=low, probability_high=high, confidence=confidence)

    def of_zones(
        self, rows: Ints, weights: Floats, zones: NDArray[Any], shares: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """For each zone: its interval's ends (NaN on a thin drive), and its effective bins."""
        reach_m = reaches_m(self._east_m[rows], self._north_m[rows], zones, len(shares))
        margins = self._margins(rows, weights, zones, self._slow.errors_db(reach_m))
        if self._thin:
            return np.full(len(shares), np.nan), np.full(len(shares), np.nan), margins.worth
        return *margins.interval(shares), margins.worth

    def _margins(
        self, rows: Ints, weights: Floats, groups: NDArray[Any], slow_db: Floats
    ) -> Margins:
        fast = self._correlation
        effective = effective_counts(
            self._east_m[rows], self._north_m[rows], weights, groups, len(slow_db), fast
        )
        margin_db = self._fields_dbuvm[rows] - (self._threshold_dbuvm or 0.0)
        return Margins(margin_db, weights, groups, effective, fast.spread_db, slow_db)
