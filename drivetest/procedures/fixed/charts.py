"""The charts of a fixed measurement: against time, the distribution, hour by day, the month."""

from collections.abc import Sequence
from datetime import tzinfo
from typing import Any

import numpy as np
import pandas as pd
from bokeh.models import ColumnDataSource, DatetimeTickFormatter, HoverTool, LinearColorMapper
from bokeh.models.annotations import ColorBar
from bokeh.palettes import Viridis256
from bokeh.plotting import figure
from bokeh.transform import transform

from drivetest.common.language import _
from drivetest.output.page import charts
from drivetest.output.page.charts import BLUE, GREEN, GREY, INK, SKY, VERMILION
from drivetest.procedures.fixed.tables import DistributionRow, FixedResult, MonthRow
from drivetest.procedures.point.analysis import PointSetup
from drivetest.procedures.point.charts import add_levels, add_readings, local_ms, time_chart
from drivetest.procedures.point.results import column

DAY_MS = 86_400_000
HOUR_TICKS = list(range(0, 25, 3))


def against_time(
    periods: pd.DataFrame, samples: pd.DataFrame | None, setup: PointSetup, zone: tzinfo, unit: str
) -> figure:
    """Each period's E90 to E10 and its median, over the readings themselves where given."""
    plot = time_chart(_("Time ({zone})", zone=zone), unit, height=340)
    if samples is not None:
        add_readings(plot, samples, zone, GREY, _("Readings"))
    source = ColumnDataSource(
        {edge: local_ms(periods[edge], zone) for edge in ("first", "last")}
        | {f"e{p}": periods[f"e{p}_dbuvm"].to_numpy("f4") for p in (10, 50, 90)}
    )
    band = plot.quad(
        left="first", right="last", top="e10", bottom="e90", source=source,
        fill_color=SKY, fill_alpha=0.5, line_color=None, legend_label=_("E90 to E10"),
    )  # fmt: skip
    plot.segment(
        "first", "e50", "last", "e50", source=source,
        color=BLUE, line_width=2, line_cap="round", legend_label="E50",
    )  # fmt: skip
    tips = [(_("Start"), "@first{%F %T}"), *((f"E{p}", f"@e{p}{{0.0}}") for p in (10, 50, 90))]
    plot.add_tools(HoverTool(renderers=[band], tooltips=tips, formatters={"@first": "datetime"}))
    add_levels(plot, setup)
    return plot


def distribution(rows: Sequence[DistributionRow], station: FixedResult, unit: str) -> figure:
    plot = charts.chart(_("Time for which the level is reached (%)"), unit, x_range=(0, 100))
    fields = column(row.field_dbuvm for row in rows)
    line = plot.line(column(row.percent for row in rows), fields, color=BLUE, line_width=2)
    tips = [("%", "@x{0.[0]}"), (unit, "@y{0.0}")]
    plot.add_tools(HoverTool(renderers=[line], tooltips=tips, mode="vline"))
    if bounds := [row for row in rows if row.sign("field")]:
        plot.scatter(
            column(row.percent for row in bounds), column(row.field_dbuvm for row in bounds),
            marker="x", size=6, color=GREY, legend_label=_("Only a bound"),
        )  # fmt: skip
    percents = list(station.setup.percentiles)
    levels = [station.row.exceeded_dbuvm(percent) for percent in percents]
    label = ", ".join(f"E{percent}" for percent in percents)
    plot.scatter(percents, levels, size=9, color=VERMILION, legend_label=label)
    add_levels(plot, station.setup)
    return plot


def _source(frame: pd.DataFrame) -> ColumnDataSource:
    return ColumnDataSource({name: frame[name].to_numpy() for name in frame})


def hour_by_day(hours: pd.DataFrame, unit: str) -> figure:
    days = pd.to_datetime(hours["month"]) + pd.to_timedelta(hours["day"] - 1, unit="D")
    cells = pd.DataFrame(
        {
            "day": days.to_numpy("datetime64[ms]").astype(float),
            "hour": hours["hour"].to_numpy(),
            "middle": hours["hour"].to_numpy() + 0.5,
            "e50": hours["e50_dbuvm"].to_numpy("f4"),
        }
    )
    counted = hours["counted"].to_numpy()
    plot = time_chart(_("Day"), _("Local hour"), height=380, y_range=(0, 24))
    if (count := round(np.ptp(cells["day"].to_numpy()) / DAY_MS) + 1) <= 10:
        plot.xaxis.ticker = [cells["day"].min() + n * DAY_MS for n in range(count)]
        scales = ("microseconds", "milliseconds", "hours", "days", "months", "years")
        formats: dict[str, Any] = dict.fromkeys(scales, "%Y-%m-%d")
        plot.xaxis.formatter = DatetimeTickFormatter(**formats)
    plot.yaxis.ticker, plot.grid.visible = HOUR_TICKS, False
    low, high = float(cells["e50"].min()), float(cells["e50"].max())
    colours = LinearColorMapper(palette=Viridis256, low=low - 0.5, high=high + 0.5)
    fill = transform("e50", colours)
    drawn = [plot.rect("day", "middle", DAY_MS, 1, source=_source(cells), color=fill, dilate=True)]
    if not counted.all():
        plot.scatter(
            "day", "middle", source=_source(cells[~counted]), marker="x", size=8, line_width=2,
            color=VERMILION, legend_label=_("Under 30 minutes measured"),
        )  # fmt: skip
    tips = [(_("Day"), "@day{%F}"), (_("Local hour"), "@hour"), ("E50", "@e50{0.0}")]
    plot.add_tools(HoverTool(renderers=list(drawn), tooltips=tips, formatters={"@day": "datetime"}))
    bar = ColorBar(color_mapper=colours, title=unit, width=12)
    bar.update(title_text_font=charts.FONT, title_text_font_style="normal", title_text_color=INK)
    plot.add_layout(bar, "right")
    return plot


def monthly_curves(rows: Sequence[MonthRow], unit: str) -> figure:
    """One month. An hour with too few days is a hollow mark, off the line."""
    plot = charts.chart(_("Local hour"), unit, x_range=(-0.5, 23.5))
    plot.xaxis.ticker = HOUR_TICKS
    hours, enough = np.array([r.hour for r in rows]), np.array([r.sufficient for r in rows])
    for percent, levels, colour, marker in (
        (10, column(row.e10_dbuvm for row in rows), VERMILION, "triangle"),
        (50, column(row.e50_dbuvm for row in rows), BLUE, "circle"),
        (90, column(row.e90_dbuvm for row in rows), GREEN, "inverted_triangle"),
    ):
        curve = np.full(24, np.nan)
        curve[hours[enough]] = levels[enough]
        label = _("Monthly E{percent}", percent=percent)
        plot.line(np.arange(24.0), curve, color=colour, line_width=2, legend_label=label)
        marks = plot.scatter(
            hours, levels, marker=marker, size=8, line_color=colour, legend_label=label,
            fill_color=np.where(enough, colour, "#ffffff").tolist(),
        )  # fmt: skip
        tips = [(_("Local hour"), "@x"), (label, "@y{0.0}")]
        plot.add_tools(HoverTool(renderers=[marks], tooltips=tips, visible=False))
    return plot
