"""Bokeh figures in the report's style, and thinning long series without losing their peaks."""

from typing import Any

import numpy as np
from bokeh.models import PlainText
from bokeh.plotting import figure
from numpy.typing import ArrayLike, NDArray

# Okabe and Ito's colours, which stay apart in every kind of colour blindness.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = SERIES = (
    "#0072b2", "#d55e00", "#009e73", "#e69f00", "#cc79a7", "#56b4e9",
)  # fmt: skip
INK, GREY, RULE = "#1c2733", "#66727f", "#e3e7ec"
FONT = "Segoe UI, Helvetica Neue, Roboto, Liberation Sans, Microsoft YaHei, sans-serif"
MAX_POINTS = 4000


def chart(x_label: str, y_label: str, *, height: int = 300, **options: Any) -> figure:
    """An empty figure. Give its glyphs a `legend_label`: the page puts the legend above it."""
    style: dict[str, Any] = {
        "tools": "xpan,box_zoom,reset",
        "active_drag": "box_zoom",
        "sizing_mode": "stretch_width",
        "outline_line_color": None,
    }
    plot = figure(height=height, **style | options)
    plot.toolbar.update(logo=None, autohide=True)
    for axis, label in ((plot.xaxis[0], x_label), (plot.yaxis[0], y_label)):
        axis.update(
            axis_label=PlainText(text=label),  # else $$ in a name would be read as TeX
            axis_label_text_font=FONT,
            axis_label_text_font_style="normal",
            axis_label_text_color=INK,
            major_label_text_font=FONT,
            major_label_text_font_size="12px",
            major_label_text_color=GREY,
            axis_line_color=GREY,
            major_tick_line_color=GREY,
            major_tick_in=0,
            minor_tick_line_color=None,
        )
    plot.grid.grid_line_color = RULE
    return plot


def level_line(plot: figure, y: float, label: str, colour: str = INK, dash: str = "dashed") -> None:
    """A dashed line across the whole chart, such as a threshold, with its entry in the legend."""
    plot.hspan(y=[y], line_color=colour, line_dash=dash, line_width=1.5, legend_label=label)


def mark_x(plot: figure, x: float, colour: str = INK) -> None:
    """A dashed upright line."""
    plot.vspan(x=[x], line_color=colour, line_dash="dashed")


def finish(plot: figure) -> figure:
    """Move the legend out of the data's way."""
    for legend in list(plot.legend):
        if legend in plot.center:
            plot.center = [item for item in plot.center if item is not legend]
            plot.add_layout(legend, "above")
            legend.update(location="left", orientation="horizontal", margin=0, spacing=16)
            if len(legend.items) > 5:
                legend.ncols = 5
        legend.update(
            border_line_color=None,
            padding=4,
            label_text_font=FONT,
            label_text_font_size="12px",
            label_text_color=INK,
            click_policy="hide",
        )
    return plot


def thin(values: ArrayLike, most: int = MAX_POINTS) -> NDArray[np.intp]:
    """Rising indices of at most `most` values, with each stretch's highest, lowest and a gap."""
    series = np.asarray(values, dtype=float)
    if len(series) <= most:
        return np.arange(len(series))
    width = -(-len(series) // max(1, (most - 2) // 3))
    rows = np.pad(series, (0, -len(series) % width), mode="edge").reshape(-1, width)
    gaps = np.isnan(rows)
    picks = (
        np.where(gaps, -np.inf, rows).argmax(axis=1),
        np.where(gaps, np.inf, rows).argmin(axis=1),
        gaps.argmax(axis=1),
    )
    kept = (np.stack(picks) + np.arange(len(rows)) * width).ravel()
    return np.unique(np.concatenate([[0, len(series) - 1], np.minimum(kept, len(series) - 1)]))
