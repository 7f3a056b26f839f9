"""Percentiles and covered shares of one frequency: of each zone, and of the whole route."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from drivetest.analysis.streaming import BLOCK_BINS, Columns, blocks
from drivetest.method.arrays import Bools, Floats, Ints
from drivetest.method.mobile import MIN_SAMPLES, MIN_ZONE_BINS
from drivetest.method.statistics import exceeded_by_group_dbuvm, probability_by_group
from drivetest.procedures.mobile.analysis.other_roads import OtherRoads
from drivetest.procedures.mobile.analysis.pool import Pool
from drivetest.procedures.mobile.analysis.zoning import Zones
from drivetest.store.phrases import ZONE_FLAGS
from drivetest.store.tables import bytes_column, table_of, text_column

PERCENTS = (1, 10, 50, 90)
_NUMBER, _WHOLE = pa.float64(), pa.int64()
ZONES = pa.schema(
    {"frequency_hz": _WHOLE, "zone": _WHOLE, "name": pa.string(), "bins": _WHOLE,
     "valid_bins": _WHOLE, "effective_bins": _NUMBER, "e1_dbuvm": _NUMBER, "e10_dbuvm": _NUMBER,
     "e50_dbuvm": _NUMBER, "e90_dbuvm": _NUMBER, "threshold_dbuvm": _NUMBER,
     "probability": _NUMBER, "probability_low": _NUMBER, "probability_high": _NUMBER,
     "from_m": _NUMBER, "to_m": _NUMBER, "length_m": _NUMBER, "flags": pa.string(),
     "geometry": pa.binary()}
)  # fmt: skip


class Figures:
    def __init__(self, pool: Pool, shadowing_db: Floats | None) -> None:
        """`shadowing_db` is each bin's field less the path loss, where that was fitted."""
        self._pool, self.threshold_dbuvm = pool, pool.basis.threshold_dbuvm
        self._other_roads = OtherRoads(pool, pool.used, pool.field_dbuvm, shadowing_db)
        self.min_samples = min(part.min_samples for part in pool.parts)

    @property
    def indicative(self) -> bool:
        return self.min_samples < MIN_SAMPLES

    def of_route(self, weights: Floats, required: float | None) -> dict[str, Any]:
        """The figures of all the used bins, with the verdict against a `required` share."""
        used = self._pool.used
        columns = self._of_groups(used, weights[used], np.zeros(used.sum(), np.int8), 1)
        whole: dict[str, Any] = {
            n: float(v) if np.isfinite(v) else None for n, (v,) in columns.items()
        }
        share = float(columns["probability"][0])
        whole |= self._other_roads.of_route(weights, round(share, 12), required)._asdict()
        if self._pool.basis.threshold_near_noise:
            whole["confidence"] = None
            whole["verdict"] = "near_noise"
        elif required is not None and not np.isnan(share):
            share = round(share, 12)  # so that seven of twenty are 0.35
            whole["verdict"] = "pass" if share >= required else "fail"
        return whole

    def of_zones(self, zones: Zones, weights: Floats) -> Iterator[pa.Table]:
        for some, members in blocks(zones.sizes, BLOCK_BINS):
            rows = zones.rows[members]
            yield self._of_some(zones, some, rows, weights[rows])

    def _of_some(self, zones: Zones, some: slice, rows: Ints, weights: Floats) -> pa.Table:
        pool, bins = self._pool, zones.sizes[some]
        count = len(bins)
        numbers = np.repeat(np.arange(count), bins)
        length_m = np.bincount(numbers, pool.length_m[rows] * weights, count)
        few = np.bincount(numbers, weights, count).round() < MIN_ZONE_BINS
        raised = (
            bins == 0,
            few,
            self.indicative,
            self._pool.basis.threshold_near_noise,
        )  # as in ZONE_FLAGS
        flags = np.where(bins == 0, 1, sum(np.left_shift(on, n) for n, on in enumerate(raised)))
        spans_m = np.full((count, 2), np.nan) if zones.spans_m is None else zones.spans_m[some]
        names = zones.names[some] if zones.names else [""] * count
        columns = {
            "frequency_hz": np.full(count, pool.frequency_hz),
            "zone": some.start + np.arange(count),
            "name": bytes_column([name.encode(errors="replace") for name in names], pa.string()),
            "bins": bins,
            "valid_bins": np.bincount(numbers, pool.valid[rows], count),
            "threshold_dbuvm": np.full(count, self.threshold_dbuvm, dtype=float),
            "from_m": spans_m[:, 0],
            "to_m": spans_m[:, 1],
            "length_m": np.where(length_m > 0, length_m, np.nan),
            "flags": text_column(flags, _zone_flag_names),
            "geometry": bytes_column(zones.geometry(some), pa.binary()),
        }
        columns |= self._of_groups(rows, weights, numbers, count)
        interval = self._other_roads.of_zones(rows, weights, numbers, columns["probability"])
        keys = ("probability_low", "probability_high", "effective_bins")
        return table_of(ZONES, columns | dict(zip(keys, interval, strict=True)))

    def _of_groups(
        self, rows: Ints | Bools, weights: Floats, groups: NDArray[Any], count: int
    ) -> Columns:
        fields_dbuvm = self._pool.field_dbuvm[rows]
        exceeded = exceeded_by_group_dbuvm(fields_dbuvm, weights, groups, count, PERCENTS)
        share = np.full(count, np.nan)
        if self.threshold_dbuvm is not None:
            share = probability_by_group(fields_dbuvm, weights, groups, count, self.threshold_dbuvm)
        columns = {f"e{percent}_dbuvm": e for percent, e in zip(PERCENTS, exceeded, strict=True)}
        return columns | {"probability": share}


def _zone_flag_names(flags: int) -> str:
    return ",".join(name for number, name in enumerate(ZONE_FLAGS) if flags >> number & 1)
