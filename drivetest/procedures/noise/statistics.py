"""The statistics of a point and frequency (GB/T 15658 6.1.3.1), and how long it was measured."""

from typing import Any

import numpy as np
import pyarrow as pa

from drivetest.method.arrays import Floats
from drivetest.method.noise.formulas import PERCENTS, deviation_db, not_exceeded_db
from drivetest.store.tables import TIME

LONGEST_STEP_S = 60.0  # spreadsheets drop the seconds
FA_COLUMNS = {
    "start": TIME,
    "end": TIME,
    "samples": pa.int64(),
    "below_floor": pa.int64(),
    **{f"fa{percent}_db": pa.float64() for percent in PERCENTS},
    "fa_max_db": pa.float64(),
    "fa_min_db": pa.float64(),
    "sd_db": pa.float64(),
}


def fa_statistics(time_s: Floats, fa_db: Floats) -> dict[str, Any]:
    """The columns of FA_COLUMNS. A figure below the floor is NaN."""
    figures = {f"fa{percent}_db": not_exceeded_db(fa_db, percent) for percent in PERCENTS}
    figures |= {"fa_max_db": fa_db.max(), "fa_min_db": fa_db.min(), "sd_db": deviation_db(fa_db)}
    known_s = time_s[np.isfinite(time_s)]
    return {
        "start": _time_ns(known_s.min()) if len(known_s) else None,
        "end": _time_ns(known_s.max()) if len(known_s) else None,
        "samples": len(fa_db),
        "below_floor": int(np.isneginf(fa_db).sum()),
        **{name: float(value) if np.isfinite(value) else np.nan for name, value in figures.items()},
    }


def _time_ns(time_s: float) -> int:
    return round(time_s * 1e3) * 1_000_000


def measured_s(time_s: Floats) -> float:
    """The time that the readings stand for. A gap counts as one step between readings."""
    steps_s = np.diff(np.unique(time_s[np.isfinite(time_s)]))
    usual_s = steps_s[steps_s <= LONGEST_STEP_S]
    if not len(usual_s):
        return 0.0
    step_s = float(np.median(usual_s))
    return float(np.where(steps_s > max(2.5 * step_s, 2.0), step_s, steps_s).sum()) + step_s
