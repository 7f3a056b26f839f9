"""The report of a fixed measurement."""

from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

from drivetest.analysis.places import Row
from drivetest.common.language import _
from drivetest.method.fading import PERCENTS
from drivetest.method.services import MF_HF
from drivetest.output.page.document import Page
from drivetest.output.text import number
from drivetest.procedures.fixed import charts, results
from drivetest.procedures.fixed.clauses import conformance
from drivetest.procedures.fixed.results import FixedResults
from drivetest.procedures.fixed.wording import month_lines, period_line, result
from drivetest.procedures.point.analysis import title
from drivetest.procedures.point.record import add_record
from drivetest.procedures.point.results import MOST_CHARTED, standing
from drivetest.store.folder import RunFolder

MOST_PERIODS_OVER_READINGS = 200
MOST_PERIODS_DRAWN = 5000
MOST_PERIODS_LISTED = 150
MOST_MONTHS = 12


def write_page(run: RunFolder, out: Path) -> None:
    stations = FixedResults(run)
    page = stations.page(_("Field strength at a fixed station"))
    shown = stations.rows[:MOST_CHARTED]
    for row in shown:
        page.verdict(
            f"{title(row['setup'])}: {result(row['setup'], row, stations.unit)}",
            period_line(row),
            *month_lines(row["months"]),
            standing(row),
            tone="plain" if row["valid"] else "open",
        )
    stations.say_if_cut(page)
    for row in shown:
        page.heading(title(row["setup"]))
        page.key_figures(_key_figures(stations, row))
        _add_time(page, stations, row)
        _add_months(page, stations, row)
        _add_periods(page, stations, row)
    page.heading(_("Map"))
    page.map(stations.map())
    page.heading(_("Conformance to the method"))
    page.conformance(conformance(stations))
    add_record(page, stations)
    page.write(out)


def _key_figures(stations: FixedResults, row: Row) -> Iterator[tuple[str, str]]:
    for percent in row["setup"].percentiles:
        yield f"E{percent} ({stations.unit})", number(row[f"e{percent}_dbuvm"])
    periods = stations.part("periods", row).to_pandas()
    fading = periods[periods["valid"] & ~periods["stable"]]
    if len(fading):
        yield (
            _("Fade depth, median of fading periods (dB)"),
            number(fading["fade_depth_db"].median()),
        )
        yield (
            _("Fade rate, median of fading periods (1/s)"),
            number(fading["fade_rate_hz"].median(), 3),
        )
    if measured_s := row["measured_s"]:
        text = f"{measured_s / 3600:.1f} h" if measured_s >= 7200 else f"{measured_s / 60:.1f} min"
        yield _("Time measured"), text


def _add_time(page: Page, stations: FixedResults, row: Row) -> None:
    by_hour = row["periods"] > MOST_PERIODS_DRAWN and row["period_s"] < 3600
    periods = stations.part("hours" if by_hour else "periods", row).to_pandas()
    periods = periods.dropna(subset="start")
    if len(periods):
        samples = stations.samples(row) if row["periods"] <= MOST_PERIODS_OVER_READINGS else None
        page.heading(_("Level against time"), 3)
        page.chart(
            charts.against_time(periods, samples, row["setup"], stations.zone, stations.unit),
            _(
                "The band and the median are those of each {minutes:g} minutes. E10 is reached for "
                "10 % of the time, so it is the high value.",
                minutes=60 if by_hour else round(row["period_s"] / 60, 2),
            ),
        )
    page.heading(_("Distribution in time"), 3)
    page.chart(
        charts.distribution(stations.distribution(row), row, stations.unit),
        _("All the readings together, slow changes included."),
    )


def _add_months(page: Page, stations: FixedResults, row: Row) -> None:
    hours = stations.part("hours", row).to_pandas()
    if len(hours) > 1:
        page.heading(_("Hour by day"), 3)
        page.chart(charts.hour_by_day(hours, stations.unit), _("The median of each hour."))
    months = [(name, list(rows)) for name, rows in groupby(row["months"], lambda m: m["month"])]
    months = [(name, rows) for name, rows in months if any(hour["days"] > 1 for hour in rows)]
    if len(months) > MOST_MONTHS:
        page.prose(_("Earlier months are in the record sheet."), small=True)
    for name, rows in months[-MOST_MONTHS:]:
        page.heading(_("Monthly values, {month}", month=name), 3)
        page.chart(
            charts.monthly_curves(rows, stations.unit),
            _(
                "The hourly median that 10, 50 and 90 % of the days reach. A hollow mark rests on "
                "fewer than 10 days, and is no monthly value."
            ),
        )
        page.table(*results.months(rows), _("In {unit}.", unit=stations.unit))


def _add_periods(page: Page, stations: FixedResults, row: Row) -> None:
    setup = row["setup"]
    percents = PERCENTS[1:] if setup.standard == MF_HF else (10, 50, 90)
    listed = stations.part("periods", row).slice(0, MOST_PERIODS_LISTED).to_pylist()
    header, cells = results.periods(stations, listed, sorted({*percents, *setup.percentiles}))
    page.heading(_("Periods"), 3)
    rate = header.index(_("Fade rate (1/s)"))
    caption = _("In {unit}.", unit=stations.unit)
    if row["periods"] > len(listed):
        caption = _(
            "The first {shown} of {count:,} periods, in {unit}. Export to .csv for them all.",
            shown=len(listed),
            count=row["periods"],
            unit=stations.unit,
        )
    rates = (None if period["stable"] else period["fade_rate_hz"] for period in listed)
    rows = (
        [
            str(line[0]).replace(" ", "\N{NO-BREAK SPACE}"),
            *line[1:rate],
            number(rate_hz, 3),
            *line[rate + 1 :],
        ]
        for line, rate_hz in zip(cells, rates, strict=True)
    )
    page.table(header, rows, caption)
