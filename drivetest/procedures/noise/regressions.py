"""Each percentile against lg f, for each area (GB/T 15658 6.1.3.2, 6.2.2, 6.3.2.2)."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from drivetest.analysis.places import Row
from drivetest.method.noise import rules
from drivetest.method.noise.formulas import PERCENTS, fit_line
from drivetest.store.tables import TIME

REGRESSION_COLUMNS = {
    "area": pa.string(),
    "percent": pa.int64(),
    "intercept_db": pa.float64(),
    "slope_db": pa.float64(),
    "session": pa.int64(),
    "start": TIME,
    "end": TIME,
    "points": pa.int64(),
    "frequencies": pa.int64(),
    "measurements": pa.int64(),
    "below_floor": pa.int64(),  # measurements left out, so that the line is an upper bound
    "residual_db": pa.float64(),
    "lowest_hz": pa.int64(),
    "highest_hz": pa.int64(),
    "indicative": pa.bool_(),
}


def regressions(rows: Sequence[Row]) -> tuple[list[Row], list[Row]]:
    """The lines, and the areas and percentiles that have too few frequencies for one."""
    groups = defaultdict(list)
    for row in rows:
        groups[row["area"], row["session"]].append(row)
    order = {area: n for n, area in enumerate(rules.CENSUS_AREAS)}
    lines, refused = [], []
    for area, session in sorted(groups, key=lambda k: (order.get(k[0], 9), k[0], k[1] or 0)):
        used = [row for row in groups[area, session] if row["used"]]
        for percent in PERCENTS:
            above = [row for row in used if np.isfinite(row[f"fa{percent}_db"])]
            frequencies = len({row["nominal_hz"] for row in above})
            head = {
                "area": area,
                "session": session,
                "percent": percent,
                "frequencies": frequencies,
            }
            if frequencies < rules.FEWEST_FREQUENCIES:
                refused.append(head)
            else:
                lines.append(head | _line(above, percent) | {"below_floor": len(used) - len(above)})
    return lines, refused


def _line(rows: Sequence[Row], percent: int) -> Row:
    frequency_hz = np.array([row["frequency_hz"] for row in rows], dtype=float)
    fa_db = np.array([row[f"fa{percent}_db"] for row in rows])
    line = fit_line(frequency_hz, fa_db)
    return {
        **line._asdict(),
        "start": min((row["start"] for row in rows if row["start"] is not None), default=None),
        "end": max((row["end"] for row in rows if row["end"] is not None), default=None),
        "points": len({row["point"] for row in rows}),
        "measurements": len(rows),
        "residual_db": float(np.std(fa_db - line.at(frequency_hz), ddof=2)),
        "lowest_hz": int(frequency_hz.min()),
        "highest_hz": int(frequency_hz.max()),
        "indicative": not all(row["valid"] for row in rows),
    }
