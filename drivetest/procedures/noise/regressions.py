"""Each percentile against lg f, for each area (GB/T 15658 6.1.3.2, 6.2.2, 6.3.2.2)."""

from collections.abc import Sequence

import numpy as np

from drivetest.common.grouping import grouped
from drivetest.method.noise import rules
from drivetest.method.noise.formulas import PERCENTS, fit_line
from drivetest.procedures.noise.records import NoiseMeasurement, NoiseRegression, RefusedRegression


def regressions(
    rows: Sequence[NoiseMeasurement],
) -> tuple[list[NoiseRegression], list[RefusedRegression]]:
    """The lines, and the areas and percentiles that have too few frequencies for one."""
    groups = grouped(rows, lambda row: (row.area, row.session))
    order = {area: n for n, area in enumerate(rules.CENSUS_AREAS)}
    lines, refused = [], []
    for area, session in sorted(groups, key=lambda k: (order.get(k[0], 9), k[0], k[1] or 0)):
        used = [row for row in groups[area, session] if row.used]
        for percent in PERCENTS:
            above = [row for row in used if row.heard_db(percent) is not None]
            frequencies = rules.distinct_frequencies({row.nominal_hz for row in above})
            if frequencies < rules.FEWEST_FREQUENCIES:
                refused.append(RefusedRegression(area, session, percent, frequencies))
                continue
            frequency_hz = np.array([row.frequency_hz for row in above], dtype=float)
            fa_db = np.array([row.percentiles_db[percent] for row in above])
            line = fit_line(frequency_hz, fa_db)
            lines.append(
                NoiseRegression(
                    area=area,
                    percent=percent,
                    **line._asdict(),
                    session=session,
                    start=min((row.start for row in above if row.start), default=None),
                    end=max((row.end for row in above if row.end), default=None),
                    points=len({row.point for row in above}),
                    frequencies=frequencies,
                    measurements=len(above),
                    below_floor=len(used) - len(above),
                    residual_db=float(np.std(fa_db - line.at(frequency_hz), ddof=2)),
                    lowest_hz=int(frequency_hz.min()),
                    highest_hz=int(frequency_hz.max()),
                    indicative=not all(row.valid for row in above),
                )
            )
    return lines, refused
