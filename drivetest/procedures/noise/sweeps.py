"""Recorded sweeps as a max-hold of Fa, good where the level is steady (GB/T 15658 5.6.3)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from drivetest.common.message import Message
from drivetest.method.arrays import Bools, Floats
from drivetest.method.flags import Flag
from drivetest.method.noise import rules
from drivetest.method.noise.floor import OwnScatter, scatter_below_db
from drivetest.method.noise.formulas import without_self_noise_db
from drivetest.procedures.noise.channels import (
    detector_warning,
    noise_bandwidth,
    other_detector,
    other_filter,
    other_filter_warning,
)
from drivetest.procedures.noise.visits import NoiseChain, one_value_for_sweeps
from drivetest.store.events import Label
from drivetest.store.journal import Sweep


class _MaxHold:
    """Of one run's sweeps at one point, over one range."""

    def __init__(self, chain: NoiseChain, label: Label, area: str, frequency_hz: Floats) -> None:
        self._chain, self._label, self._area, self._frequency_hz = chain, label, area, frequency_hz
        self.warnings: list[Message] = []
        self.floor_known = False
        self._overloaded = False
        self._highest_db = self._lowest_db = np.full(len(frequency_hz), np.nan)
        self._sweeps = np.zeros(len(frequency_hz), np.int64)

    def add(self, sweep: Sweep) -> None:
        readings = sweep.levels.astype(float)
        level_db, over = self._chain.levels(readings, round(self._frequency_hz[0]))
        self._overloaded |= bool(over.any() or sweep.flags & Flag.OVERLOAD)
        self._highest_db = np.fmax(self._highest_db, level_db)
        self._lowest_db = np.fmin(self._lowest_db, level_db)
        self._sweeps += ~np.isnan(level_db)

    def table(self) -> pa.Table:
        low_hz, high_hz = rules.BAND_HZ
        keep = (self._sweeps > 0) & (self._frequency_hz >= low_hz) & (self._frequency_hz <= high_hz)
        frequency_hz, highest_db = self._frequency_hz[keep], self._highest_db[keep]
        with np.errstate(invalid="ignore"):
            variation_db = highest_db - self._lowest_db[keep]
        fa_db = self._as_fa(keep) if keep.any() else highest_db
        stated = self._label.get("detector")
        if detector := other_detector(self._chain.survey, round(self._frequency_hz[0]), stated):
            self.warnings.append(detector_warning(detector))
        faults = {"detector": detector, "overload": self._overloaded}
        flags = ",".join(flag for flag, holds in faults.items() if holds)
        steady = (self._sweeps[keep] > 1) & (variation_db <= rules.SWEEP_VARIATION_DB)
        return pa.table(
            {
                "frequency_hz": np.round(frequency_hz).astype(np.int64),
                "point": pa.repeat(self._label.get("point", ""), len(fa_db)),
                "area": pa.repeat(self._area, len(fa_db)),
                "sweeps": self._sweeps[keep],
                "fa_max_db": pa.array(fa_db, mask=~np.isfinite(fa_db)),
                "variation_db": pa.array(variation_db, mask=~np.isfinite(variation_db)),
                "valid": steady & (not flags),
                "flags": pa.repeat(flags, len(fa_db)),
            }
        )

    def _as_fa(self, keep: Bools) -> Floats:
        chain, stated_hz = self._chain, self._label.get("bandwidth_hz")
        frequency_hz, level_db = self._frequency_hz[keep], self._highest_db[keep]
        ends_hz = [round(f) for f in frequency_hz[[0, -1]]]
        bandwidth, high = (noise_bandwidth(chain.survey, f, stated_hz) for f in ends_hz)
        if bandwidth != high:
            raise one_value_for_sweeps("bandwidth")
        if stated_hz and (found := other_filter(chain.survey, ends_hz[0], stated_hz)):
            self.warnings.append(other_filter_warning(stated_hz, found, bandwidth.hz))
            bandwidth = found
        elif (own_db := chain.given_self_noise_db(frequency_hz)) is not None:
            self.floor_known = True
            scatter = OwnScatter(scatter_below_db(self._lowest_db[keep] - own_db))
            clear = level_db - own_db > scatter.maximum_limit_db(int(self._sweeps.max()))
            level_db = np.where(clear, without_self_noise_db(level_db, own_db), -np.inf)
        return np.asarray(level_db + chain.to_fa_db(frequency_hz, bandwidth.hz))


class HeldSweeps(NamedTuple):
    table: pa.Table | None  # a row for each point and frequency; None where there is no sweep
    warnings: list[Message]
    floors_known: bool


def max_hold(chains: Sequence[NoiseChain]) -> HeldSweeps:
    holds: dict[tuple[object, ...], _MaxHold] = {}
    for chain in chains:
        with chain.source.run.journal() as journal:
            for sweep in journal.sweeps():
                label, axis_hz = chain.source.labels.get(sweep.label, {}), sweep.frequency_hz
                stated = (label.get(name) for name in ("point", "bandwidth_hz", "detector"))
                area = rules.area_of(label.get("area", ""), chain.survey.noise.purpose)
                key = (chain, *stated, area, axis_hz[0], axis_hz[-1], len(axis_hz))
                if key not in holds:
                    holds[key] = _MaxHold(chain, label, area, axis_hz)
                holds[key].add(sweep)
    table = pa.concat_tables(hold.table() for hold in holds.values()) if holds else None
    warnings = dict.fromkeys(warning for hold in holds.values() for warning in hold.warnings)
    return HeldSweeps(table, list(warnings), all(hold.floor_known for hold in holds.values()))
