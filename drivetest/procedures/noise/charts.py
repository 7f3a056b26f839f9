"""The charts and the map of a noise report."""

from collections.abc import Iterable, Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from bokeh.models import FixedTicker
from bokeh.models.annotations.geometry import BoxAnnotation
from bokeh.plotting import figure

from drivetest.common.grouping import grouped
from drivetest.common.language import N_, _
from drivetest.common.quantities import format_frequency
from drivetest.method.arrays import Floats
from drivetest.method.noise import rules
from drivetest.method.noise.formulas import P372_BAND_HZ, PERCENTS, NoiseLine, p372_line
from drivetest.output.page import charts, maps
from drivetest.output.palette import TRACK, level_classes
from drivetest.procedures.noise import wording
from drivetest.procedures.noise.layout import square_outlines
from drivetest.procedures.noise.measurements import LONGEST_GAP_H
from drivetest.procedures.noise.records import (
    HourRecord,
    NoiseMeasurement,
)
from drivetest.procedures.noise.results import NoiseResults

MOST_MAP_FREQUENCIES = 12
_ENVIRONMENTS = {
    "city": (N_("P.372 city"), "solid"),
    "residential": (N_("P.372 residential"), "dashed"),
    "rural": (N_("P.372 rural"), "dotdash"),
    "quiet rural": (N_("P.372 quiet rural"), "dotted"),
}
_MARKERS = ("circle", "square", "triangle", "diamond")
_TICKS_MHZ = (0.15, 0.5, 1.5, 5, 15, 45, 150, 450, 900)


def _floats(values: Iterable[float | None]) -> Floats:
    return np.array(list(values), dtype=float)


def _ticks(plot: figure, labels: dict[float, str]) -> None:
    plot.xaxis.ticker = plot.xgrid.ticker = FixedTicker(ticks=list(labels))
    plot.xaxis.major_label_overrides = dict(labels.items())


def has_p372(results: NoiseResults, percent: int) -> bool:
    """Its lines are medians, so they compare only with medians."""
    return results.summary.calibrated and percent == PERCENTS[0]


def by_frequency(results: NoiseResults, groups: Sequence[str], percent: int) -> figure:
    """The used measurements and the line of each of these groups, beside ITU-R P.372."""
    plot = charts.chart(_("Frequency (MHz)"), f"Fa ({results.unit})", height=400, x_axis_type="log")
    _ticks(plot, {tick: f"{tick:g}" for tick in _TICKS_MHZ})
    used = grouped((row for row in results.rows if row.used), wording.group_name)
    lines = {wording.group_name(n): n for n in results.lines if n.percent == percent}
    for name, colour, marker in zip(groups, cycle(charts.SERIES), cycle(_MARKERS)):
        mine = used.get(name, [])
        frequency_mhz = _floats(row.frequency_hz / 1e6 for row in mine)
        fa_db = _floats(row.heard_db(percent) for row in mine)
        plot.scatter(
            frequency_mhz, fa_db, marker=marker, size=6, color=colour, alpha=0.6, legend_label=name
        )
        if line := lines.get(name):
            ends_hz = np.array([line.lowest_hz, line.highest_hz], dtype=float)
            fitted_db = NoiseLine(line.intercept_db, line.slope_db).at(ends_hz)
            plot.line(ends_hz / 1e6, fitted_db, color=colour, line_width=2, legend_label=name)
    band_hz = np.array(P372_BAND_HZ)
    for environment, (label, dash) in _ENVIRONMENTS.items() if has_p372(results, percent) else ():
        fa_db = p372_line(environment).at(band_hz)
        plot.line(band_hz / 1e6, fa_db, color=charts.GREY, line_dash=dash, legend_label=_(label))
    return plot


def day_curve(rows: Sequence[HourRecord], unit: str) -> tuple[figure, figure]:
    """The levels and the deviation over the day, joined by straight lines (7.4)."""
    levels = charts.chart(_("Time of day"), f"Fa ({unit})", x_range=(0, 24))
    deviation = charts.chart(_("Time of day"), _("Deviation (dB)"), height=170, x_range=(0, 24))
    deviation.y_range.start = 0  # type: ignore[attr-defined]
    for plot in (levels, deviation):
        _ticks(plot, {hour: f"{hour}:00" for hour in range(0, 25, 3)})
        for start, end in rules.CENSUS_HOURS:
            plot.add_layout(
                BoxAnnotation(
                    left=start, right=end, fill_color=charts.SKY, fill_alpha=0.12, line_alpha=0
                )
            )
    first = min(row.start for row in rows if row.start)
    for day in grouped(rows, lambda row: row.start and (row.start - first).days).values():
        day.sort(key=lambda row: row.hour)
        hour = _floats(row.hour for row in day)
        for percent, colour in zip(PERCENTS, charts.SERIES, strict=False):
            fa_db = _floats(row.heard_db(percent) for row in day)
            _joined(levels, hour, fa_db, color=colour, legend_label=f"{percent} %")
        _joined(deviation, hour, _floats(row.sd_db for row in day), color=charts.INK)
    return levels, deviation


def _joined(plot: figure, hour: Floats, value: Floats, **style: Any) -> None:
    plot.scatter(hour, value, size=4, **style)
    gaps = np.flatnonzero(np.diff(hour) > LONGEST_GAP_H) + 1
    plot.line(
        np.insert(hour, gaps, np.nan), np.insert(value, gaps, np.nan), line_width=1.5, **style
    )


def max_hold(sweeps: pd.DataFrame, unit: str) -> figure:
    """One point's max-hold, from rows of noise_sweeps.parquet."""
    plot = charts.chart(_("Frequency (MHz)"), f"Fa ({unit})")
    sweeps = sweeps.sort_values("frequency_hz")
    shown = sweeps.iloc[charts.thin(sweeps["fa_max_db"])]
    frequency_mhz, fa_db, unsteady = (
        shown["frequency_hz"] / 1e6,
        shown["fa_max_db"],
        ~shown["valid"],
    )
    plot.line(frequency_mhz, fa_db, color=charts.BLUE, legend_label=_("Max-hold"))
    if unsteady.any():
        label = _("not valid")
        places = frequency_mhz[unsteady], fa_db[unsteady]
        plot.scatter(*places, size=4, color=charts.VERMILION, legend_label=label)
    return plot


def noise_map(results: NoiseResults) -> maps.Map:
    """A layer for each frequency, of squares or else of points; 45 MHz is shown first."""
    drawn = maps.Map()
    nominals_hz = sorted(results.by_nominal, key=lambda f: abs(f - rules.DAY_FREQUENCY_HZ))
    for nominal_hz in sorted(nominals_hz[:MOST_MAP_FREQUENCIES]):
        mine = results.by_nominal[nominal_hz]
        classes = level_classes(_floats(row.heard_db(50) for row in mine if row.used))
        name = f"{format_frequency(nominal_hz)}: Fa 50 % ({results.unit})"
        loose = [row for row in mine if not row.square]
        for rows in filter(None, ([row for row in mine if row.square], loose)):
            rows.sort(key=lambda row: row.used)  # a used one lies on top
            fa_db = _floats(row.heard_db(50) if row.used else None for row in rows)
            style: dict[str, Any] = {"hover": _hover(rows), "visible": nominal_hz == nominals_hz[0]}
            if rows is loose:
                drawn.points(name, *_places(rows), maps.graded(classes, fa_db), size=18, **style)
            else:
                shapes = np.array(square_outlines(row.square for row in rows))
                drawn.shapes(name, shapes, maps.graded(classes, fa_db), opacity=0.75, **style)
    points = list({row.point: row for row in results.rows if row.square}.values())
    if points:
        drawn.points(_("Measuring points"), *_places(points), TRACK, size=5)
    return drawn


def _places(rows: Sequence[NoiseMeasurement]) -> tuple[Floats, Floats]:
    return _floats(row.lon for row in rows), _floats(row.lat for row in rows)


def _hover(rows: Sequence[NoiseMeasurement]) -> dict[str, list[str]]:
    return {
        _("Point"): [row.point for row in rows],
        _("Area"): [rules.area_label(row.area) for row in rows],
        _("Frequency"): [format_frequency(row.frequency_hz) for row in rows],
        **{
            f"Fa {p} %": [wording.percentiles(row)[n] for row in rows]
            for n, p in enumerate(PERCENTS)
        },
        _("Used"): [_("yes") if row.used else _("no") for row in rows],
    }
