"""How a fixed measurement conforms to SRMC 7.2.1, GB/T 14109 and the MF/HF standard."""

import math
from collections import Counter

from drivetest.analysis.flags import flags_in
from drivetest.common.language import _
from drivetest.method.fading import HALF_HOUR_S
from drivetest.method.services import STATION_MARGIN_DB
from drivetest.output.clauses import Clause, Finding
from drivetest.procedures.fixed.results import FixedResults
from drivetest.procedures.fixed.tables import FixedResult
from drivetest.procedures.point import clauses


def _duration(station: FixedResult) -> Finding:
    if station.flagged["no_time"]:
        return None, _("the readings have no time")
    if "short" in flags_in(station.row.flags):
        return False, _("only {seconds:.0f} s were measured", seconds=station.row.measured_s)
    if station.row.stable:
        return True, _("stable for {minutes:.1f} min", minutes=(station.row.measured_s or 0) / 60)
    # A short period is marked, and spoils none of the others.
    enough = station.row.periods - station.flagged["short"]
    if not enough and station.row.unbroken_suffices:
        return True, _("{minutes:.1f} min with no gap", minutes=(station.row.unbroken_s or 0) / 60)
    return enough > 0, _(
        "{enough:,} of {periods:,} periods of {minutes:g} min are long enough",
        enough=enough,
        periods=station.row.periods,
        minutes=station.period_min,
    )


def _half_hours(station: FixedResult) -> Finding:
    met, text = _duration(station)
    return False if not station.row.stable and station.row.period_s < HALF_HOUR_S else met, text


def _rate(station: FixedResult) -> Finding:
    if station.row.stable and not station.flagged["slow"]:
        return True, _("the level is stable")
    if station.row.measured_s is None or (
        station.flagged["no_time"] and not station.flagged["slow"]
    ):
        return None, _("the readings have no time")
    if "short" in flags_in(station.row.flags) and not station.flagged["slow"]:
        return None, _("only {seconds:.0f} s were measured", seconds=station.row.measured_s)
    return not station.flagged["slow"], _(
        "{rate:.3g} readings a minute; periods sampled too slowly: {count:,}",
        rate=60 * station.row.samples / (station.row.measured_s or math.inf),
        count=station.flagged["slow"],
    )


def _days(station: FixedResult) -> Finding:
    if all(month.days == 1 for month in station.months):
        return None, _("no month was measured")
    hours = Counter(month.sufficiency for month in station.months)
    return not hours["insufficient"], _(
        "hours with the full 15 days: {full}; with the minimum of 10: {minimum}; "
        "with too few: {insufficient}",
        full=hours["full"],
        minimum=hours["minimum"],
        insufficient=hours["insufficient"],
    )


def conformance(results: FixedResults) -> list[Clause]:
    periods = _("A stable level is read for 1 to 2 minutes, a fading one in periods")
    srmc = [("7.2.1", periods, _duration), ("7.2.1", _("A suitable sampling interval"), _rate)]
    observed = _("Percentages of time over periods, or at least a minute's observation")
    tv_fm: list[clauses.PointRule[FixedResult]] = [
        ("7.1", _("Open and flat, with no obstacle within 400 m"), clauses.site),
        ("7.1", _("The background is 20 dB below the signal"), clauses.margin(STATION_MARGIN_DB)),
        ("9.2", observed, _duration),
    ]
    half_hours = _("A stable level for 1 to 2 minutes, a fading one for half an hour")
    mf_hf = [
        ("5.2.1", half_hours, _half_hours),
        ("5.2.2", _("Fast enough for the fades; 1 reading a minute at MF, 10 at HF"), _rate),
        ("5.3", _("15 days a month with 5 in each third, and never under 10"), _days),
    ]
    return [
        *clauses.srmc(results, srmc),
        *clauses.gbt_14109(results, tv_fm),
        *clauses.mf_hf(results, mf_hf),
    ]
