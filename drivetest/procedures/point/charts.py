"""Charts against local time, for both procedures."""

from datetime import tzinfo
from typing import Any

import numpy as np
import pandas as pd
from bokeh.models import DatetimeTickFormatter
from bokeh.plotting import figure

from drivetest.common.language import _
from drivetest.method import fading
from drivetest.output.page import charts
from drivetest.output.page.charts import GREY
from drivetest.procedures.point.analysis import PointSetup

MOST_DOTS = 200


def local_ms(times: pd.Series, zone: tzinfo) -> np.ndarray:
    """Bokeh shows times as UTC, so it is given the local clock's reading."""
    local = times.dt.tz_convert(zone).dt.tz_localize(None)
    return np.asarray(local.to_numpy("datetime64[ms]").astype(float))


def time_chart(x_label: str, y_label: str, **options: Any) -> figure:
    plot = charts.chart(x_label, y_label, x_axis_type="datetime", **options)
    plot.xaxis.formatter = DatetimeTickFormatter(
        milliseconds="%H:%M:%S.%3N",
        seconds="%H:%M:%S",
        minsec="%H:%M:%S",
        minutes="%H:%M",
        hourmin="%H:%M",
        hours="%m-%d %H:%M",
        days="%m-%d",
        months="%Y-%m",
        strip_leading_zeros=False,
        boundary_scaling=False,
    )
    return plot


def add_levels(plot: figure, setup: PointSetup) -> None:
    if setup.threshold_dbuvm is not None:
        charts.level_line(plot, setup.threshold_dbuvm, _("Threshold"))
    if setup.ambient_dbuvm is not None:
        charts.level_line(plot, setup.ambient_dbuvm, _("Ambient level"), GREY)


def add_readings(
    plot: figure, samples: pd.DataFrame, zone: tzinfo, colour: str, label: str
) -> None:
    """A line that keeps every peak and dip, and bridges no gap. `samples` are in order of time."""
    times_ms, fields = local_ms(samples["time"], zone), samples["field_dbuvm"].to_numpy()
    if len(samples) <= MOST_DOTS:
        plot.scatter(times_ms, fields, size=4, color=colour, legend_label=label)
    elapsed_s = (samples["time"] - samples["time"].iloc[0]).dt.total_seconds().to_numpy()
    gaps = np.flatnonzero(~fading.timing(elapsed_s).joined) + 1
    times_ms, fields = np.insert(times_ms, gaps, times_ms[gaps]), np.insert(fields, gaps, np.nan)
    kept = charts.thin(fields)
    plot.line(times_ms[kept], fields[kept], color=colour, alpha=0.7, legend_label=label)
