"""Recorded sweeps as a max-hold of Fa, good where the level is steady (GB/T 15658 5.6.3)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from drivetest.method.arrays import Floats, Ints
from drivetest.method.noise import rules
from drivetest.method.noise.formulas import without_self_noise_db
from drivetest.procedures.noise.channels import noise_bandwidth
from drivetest.procedures.noise.visits import NoiseChain, one_value_for_sweeps
from drivetest.store.journal import Sweep


@dataclass
class _Hold:
    frequency_hz: Floats
    highest_db: Floats
    lowest_db: Floats
    sweeps: Ints


def max_hold(chains: Sequence[NoiseChain]) -> pa.Table | None:
    """A row for each point and frequency, or None where the runs hold no sweep."""
    tables = [table for chain in chains for table in _tables(chain)]
    return pa.concat_tables(tables) if tables else None


def _tables(chain: NoiseChain) -> list[pa.Table]:
    holds: dict[tuple[str, str, float, float, int], _Hold] = {}
    with chain.source.run.journal() as journal:
        for sweep in journal.sweeps():
            label, axis_hz = chain.source.labels.get(sweep.label, {}), sweep.frequency_hz
            area = rules.area_of(str(label.get("area", "")), chain.survey.noise.purpose)
            key = (str(label.get("point", "")), area, axis_hz[0], axis_hz[-1], len(axis_hz))
            if key not in holds:
                empty = np.full(len(axis_hz), np.nan)
                holds[key] = _Hold(axis_hz, empty, empty, np.zeros(len(axis_hz), np.int64))
            _take(holds[key], chain, sweep)
    return [_table(chain, key[0], key[1], hold) for key, hold in holds.items()]


def _take(hold: _Hold, chain: NoiseChain, sweep: Sweep) -> None:
    level_db, _over = chain.levels(sweep.levels.astype(float), round(hold.frequency_hz[0]))
    hold.highest_db = np.fmax(hold.highest_db, level_db)
    hold.lowest_db = np.fmin(hold.lowest_db, level_db)
    hold.sweeps += ~np.isnan(level_db)


def _table(chain: NoiseChain, point: str, area: str, hold: _Hold) -> pa.Table:
    keep = (hold.sweeps > 0) & (hold.frequency_hz >= rules.BAND_HZ[0])
    keep &= hold.frequency_hz <= rules.BAND_HZ[1]
    frequency_hz, highest_db = hold.frequency_hz[keep], hold.highest_db[keep]
    with np.errstate(invalid="ignore"):
        variation_db = highest_db - hold.lowest_db[keep]
    fa_db = _as_fa(chain, frequency_hz, highest_db) if keep.any() else highest_db
    return pa.table(
        {
            "frequency_hz": np.round(frequency_hz).astype(np.int64),
            "point": pa.repeat(point, len(fa_db)),
            "area": pa.repeat(area, len(fa_db)),
            "sweeps": hold.sweeps[keep],
            "fa_max_db": pa.array(fa_db, mask=~np.isfinite(fa_db)),
            "variation_db": pa.array(variation_db, mask=~np.isfinite(variation_db)),
            "valid": (hold.sweeps[keep] > 1) & (variation_db <= rules.SWEEP_VARIATION_DB),
        }
    )


def _as_fa(chain: NoiseChain, frequency_hz: Floats, level_db: Floats) -> Floats:
    low, high = (noise_bandwidth(chain.survey, round(f)) for f in frequency_hz[[0, -1]])
    if low != high:
        raise one_value_for_sweeps("bandwidth")
    if (own_db := chain.given_self_noise_db(frequency_hz)) is not None:
        level_db = without_self_noise_db(level_db, own_db)
    return level_db + chain.to_fa_db(frequency_hz, low.hz)
