"""Recorded sweeps as a max-hold of Fa, good where the level is steady (GB/T 15658 5.6.3)."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from drivetest.method.arrays import Floats
from drivetest.method.noise import rules
from drivetest.method.noise.formulas import without_self_noise_db
from drivetest.procedures.noise.channels import noise_bandwidth
from drivetest.procedures.noise.visits import NoiseChain, one_value_for_sweeps


class _MaxHold:
    """Of one run's sweeps at one point, over one range."""

    def __init__(self, chain: NoiseChain, point: str, area: str, frequency_hz: Floats) -> None:
        self._chain, self._point, self._area, self._frequency_hz = chain, point, area, frequency_hz
        self._highest_db = self._lowest_db = np.full(len(frequency_hz), np.nan)
        self._sweeps = np.zeros(len(frequency_hz), np.int64)

    def add(self, readings: Floats) -> None:
        level_db, _over = self._chain.levels(readings, round(self._frequency_hz[0]))
        self._highest_db = np.fmax(self._highest_db, level_db)
        self._lowest_db = np.fmin(self._lowest_db, level_db)
        self._sweeps += ~np.isnan(level_db)

    def table(self) -> pa.Table:
        low_hz, high_hz = rules.BAND_HZ
        keep = (self._sweeps > 0) & (self._frequency_hz >= low_hz) & (self._frequency_hz <= high_hz)
        frequency_hz, highest_db = self._frequency_hz[keep], self._highest_db[keep]
        with np.errstate(invalid="ignore"):
            variation_db = highest_db - self._lowest_db[keep]
        fa_db = _as_fa(self._chain, frequency_hz, highest_db) if keep.any() else highest_db
        return pa.table(
            {
                "frequency_hz": np.round(frequency_hz).astype(np.int64),
                "point": pa.repeat(self._point, len(fa_db)),
                "area": pa.repeat(self._area, len(fa_db)),
                "sweeps": self._sweeps[keep],
                "fa_max_db": pa.array(fa_db, mask=~np.isfinite(fa_db)),
                "variation_db": pa.array(variation_db, mask=~np.isfinite(variation_db)),
                "valid": (self._sweeps[keep] > 1) & (variation_db <= rules.SWEEP_VARIATION_DB),
            }
        )


def max_hold(chains: Sequence[NoiseChain]) -> pa.Table | None:
    """A row for each point and frequency, or None where the runs hold no sweep."""
    holds: dict[tuple[object, ...], _MaxHold] = {}
    for chain in chains:
        with chain.source.run.journal() as journal:
            for sweep in journal.sweeps():
                label, axis_hz = chain.source.labels.get(sweep.label, {}), sweep.frequency_hz
                point = label.get("point", "")
                area = rules.area_of(label.get("area", ""), chain.survey.noise.purpose)
                key = (chain, point, area, axis_hz[0], axis_hz[-1], len(axis_hz))
                if key not in holds:
                    holds[key] = _MaxHold(chain, point, area, axis_hz)
                holds[key].add(sweep.levels.astype(float))
    return pa.concat_tables(hold.table() for hold in holds.values()) if holds else None


def _as_fa(chain: NoiseChain, frequency_hz: Floats, level_db: Floats) -> Floats:
    low, high = (noise_bandwidth(chain.survey, round(f)) for f in frequency_hz[[0, -1]])
    if low != high:
        raise one_value_for_sweeps("bandwidth")
    if (own_db := chain.given_self_noise_db(frequency_hz)) is not None:
        level_db = without_self_noise_db(level_db, own_db)
    return level_db + chain.to_fa_db(frequency_hz, low.hz)
