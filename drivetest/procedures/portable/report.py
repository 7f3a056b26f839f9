"""The report of a portable measurement."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from bokeh.models import HoverTool
from bokeh.plotting import figure

from drivetest.analysis.places import Row
from drivetest.common.language import N_, _
from drivetest.output.page import charts
from drivetest.output.page.charts import BLUE, GREEN, GREY, SERIES, VERMILION
from drivetest.output.page.document import Page, Tone
from drivetest.procedures.point import charts as point_charts
from drivetest.procedures.point.analysis import channel_title, title
from drivetest.procedures.point.record import add_record
from drivetest.procedures.point.results import MOST_CHARTED, column, standing
from drivetest.procedures.portable.clauses import conformance
from drivetest.procedures.portable.points import result, spread_note
from drivetest.procedures.portable.results import PortableResults
from drivetest.store.folder import RunFolder
from drivetest.store.tables import read_table

MOST_VERDICTS = 3
_MEANS = {"db": "dB", "voltage": N_("voltage"), "power": N_("power")}


def write_page(run: RunFolder, out: Path) -> None:
    points = PortableResults(run)
    page = points.page(_("Field strength at measuring points"))
    _add_verdicts(page, points)
    page.heading(_("Points"))
    page.table(
        *points.point_table(),
        _(
            "In {unit}. The mean is taken in {average}.",
            unit=points.unit,
            average=_(_MEANS[points.summary.average]),
        ),
    )
    page.map(points.map())
    if points.heights:
        page.heading(_("Measured height correction"))
        page.table(*points.height_table(), _("From paired readings at each position."))
    _add_charts(page, points)
    page.heading(_("Conformance to the method"))
    page.conformance(conformance(points))
    add_record(page, points)
    page.heading(_("Positions"))
    page.table(*points.position_table())
    page.write(out)


def _add_verdicts(page: Page, points: PortableResults) -> None:
    """Each point's result where they are few, else each frequency's range."""
    if len(points.rows) <= MOST_VERDICTS:
        for row in points.rows:
            headline = f"{title(row['setup'])}: {result(row, points.unit)}"
            tone: Tone = "plain" if row["valid"] else "open"
            page.verdict(headline, spread_note(row), standing(row), tone=tone)
        return
    for frequency_hz in points.frequencies_hz[:MOST_CHARTED]:
        rows = [row for row in points.rows if row["frequency_hz"] == frequency_hz]
        fields, setup = column(rows, "field_dbuvm"), rows[0]["setup"]
        details = [
            _(
                "Points: {count}, of which {valid} valid. Calling for a group: {groups}.",
                count=len(rows),
                valid=sum(row["valid"] for row in rows),
                groups=sum(row["needs_group"] for row in rows),
            )
        ]
        if setup.threshold_dbuvm is not None:
            reached = int((fields >= setup.threshold_dbuvm).sum())
            details.append(
                _(
                    "At or above {threshold:g}: {count}.",
                    threshold=setup.threshold_dbuvm,
                    count=reached,
                )
            )
        headline = _(
            "{channel}: from {low:.1f} to {high:.1f} {unit}",
            channel=channel_title(setup),
            low=fields.min(),
            high=fields.max(),
            unit=points.unit,
        )
        page.verdict(headline, *details, tone="plain" if all(r["valid"] for r in rows) else "open")


def _add_charts(page: Page, points: PortableResults) -> None:
    shown = points.rows[:MOST_CHARTED]
    page.heading(_("Distribution over the positions"))
    points.say_if_cut(page)
    page.chart(_distribution(shown, points.unit))
    samples = read_table(points.run.table_path("samples")).to_pandas()
    for row in shown:
        page.heading(title(row["setup"]), 3)
        page.chart(_by_position(row, points.unit))
        own = samples[
            (samples["frequency_hz"] == row["frequency_hz"]) & (samples["point"] == row["point"])
        ]
        own = own.dropna(subset=["time", "field_dbuvm"]).sort_values("time", kind="stable")
        if own["time"].nunique() > 1:
            page.chart(_against_time(own, points), _("Level against time"))


def _used(row: Row) -> list[Row]:
    return [taken for taken in row["taken"] if taken["used"]]


def _distribution(rows: list[Row], unit: str) -> figure:
    plot = charts.chart(_("Positions that reach the level (%)"), unit, x_range=(-2, 102))
    for number, row in enumerate(rows):
        fields = np.sort(column(_used(row), "field_dbuvm"))[::-1]
        percents = np.linspace(0, 100, len(fields)) if len(fields) > 1 else np.array([50.0])
        style: dict[str, Any] = {
            "color": SERIES[number % len(SERIES)],
            "legend_label": title(row["setup"]),
        }
        plot.line(
            percents, fields, line_dash="solid" if number < len(SERIES) else "dashed", **style
        )
        plot.scatter(percents, fields, size=6, **style)
    charts.mark_x(plot, 50, GREY)
    return plot


def _by_position(row: Row, unit: str) -> figure:
    used = _used(row)
    numbers = np.arange(1.0, len(used) + 1)
    plot = charts.chart(_("Positions, in the order taken"), unit, height=240)
    if len(used) <= 40:
        plot.xaxis.ticker = numbers.tolist()
    plot.segment(numbers, column(used, "min_dbuvm"), numbers, column(used, "max_dbuvm"), color=GREY)
    dots = plot.scatter(numbers, column(used, "field_dbuvm"), size=9, color=BLUE)
    plot.add_tools(HoverTool(renderers=[dots], tooltips=[(unit, "@y{0.0}")]))
    charts.level_line(plot, row["mean_dbuvm"], _("Mean (SRMC)"), VERMILION)
    charts.level_line(plot, row["e50_dbuvm"], _("50 % of locations (GB/T 14109)"), GREEN)
    return plot


def _against_time(samples: pd.DataFrame, points: PortableResults) -> figure:
    plot = point_charts.time_chart(_("Time ({zone})", zone=points.zone), points.unit, height=220)
    counted = samples["position"].notna()
    for part, colour, label in (
        (samples[counted], BLUE, _("Readings")),
        (samples[~counted], GREY, _("Not counted: turning the antenna, or taken again")),
    ):
        if len(part):
            point_charts.add_readings(plot, part, points.zone, colour, label)
    return plot
