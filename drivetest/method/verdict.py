"""A covered share where some of the measurement is missing, and the verdict on it.

Knowing less never gives the opposite verdict: what is not settled is taken both ways.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from drivetest.method.arrays import Bools, Floats, Ints
from drivetest.method.field import HEIGHT_CORRECTED_FROM_HZ
from drivetest.method.statistics import exceeded_by_group_dbuvm

Verdict = Literal["pass", "fail", "inconclusive"]
Bound = Literal["upper", "lower"]  # the true value is at most, or at least, the one given
BOUND_SIGNS: dict[Bound | None, str] = {"upper": "≤ ", "lower": "≥ ", None: ""}

_FAR_DB = 1000.0
_SAME_DB = 0.05


def sides(
    low_dbuvm: Floats, high_dbuvm: Floats, threshold_dbuvm: float, *, interference: bool
) -> tuple[Bools, Bools]:
    """Which fields, known to lie from low to high, are surely covered, and which surely not.

    A wanted signal covers at or above the threshold, and an interferer below it.
    """
    above, below = low_dbuvm >= threshold_dbuvm, high_dbuvm < threshold_dbuvm
    return (below, above) if interference else (above, below)


class Shares(NamedTuple):
    """Of each group, in metres of road or seconds. What is neither covered nor not is unsettled."""

    total: Floats
    covered: Floats
    uncovered: Floats

    @property
    def unsettled(self) -> Floats:
        return np.maximum(self.total - self.covered - self.uncovered, 0)

    @property
    def probability(self) -> Floats:
        """The covered share of what is settled; NaN if nothing is."""
        return _share(self.covered, self.covered + self.uncovered)

    @property
    def least(self) -> Floats:
        return _share(self.covered, self.total)

    @property
    def greatest(self) -> Floats:
        return _share(self.total - self.uncovered, self.total)

    def verdict(self, required: float) -> Verdict:
        """Of the only group."""
        if self.least[0] >= required:
            return "pass"
        return "fail" if self.greatest[0] < required else "inconclusive"


def _share(part: Floats, whole: Floats) -> Floats:
    # Rounded, so that seven of twenty are 0.35.
    return np.clip(part / np.where(whole > 0, whole, np.nan), 0, 1).round(9)


def exceeded_with_bounds(
    fields_dbuvm: Floats,
    upper: Bools,
    lower: Bools,
    weights: Floats,
    groups: Ints,
    count: int,
    percents: Sequence[float],
) -> tuple[Floats, Bools, Bools]:
    """A row for each percentile: its fields, and which are only upper and only lower bounds.

    `upper` and `lower` mark the fields that are such bounds.
    """

    def exceeded(values_dbuvm: Floats) -> Floats:
        return np.array(exceeded_by_group_dbuvm(values_dbuvm, weights, groups, count, percents))

    def moves(which: Bools, by_db: float) -> Bools:
        if not which.any():
            return np.zeros(found.shape, dtype=bool)
        return np.asarray(abs(exceeded(fields_dbuvm + by_db * which) - found) > _SAME_DB)

    found = exceeded(fields_dbuvm)
    return found, moves(upper, -_FAR_DB), moves(lower, _FAR_DB)


def receiver_limit_db(frequency_hz: float) -> float:
    """The accuracy that SRMC 5.3.1 asks of a receiver."""
    return 2.0 if frequency_hz < HEIGHT_CORRECTED_FROM_HZ else 3.0


def expanded_uncertainty_db(limits_db: Iterable[float]) -> float:
    """U = 2 √(Σ a² / 3) for errors that lie anywhere within ±a, and never more than Σ a."""
    limits = list(limits_db)
    return min(2 * math.sqrt(sum(limit**2 for limit in limits) / 3), sum(limits))
