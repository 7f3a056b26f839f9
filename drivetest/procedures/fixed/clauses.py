"""How a fixed measurement conforms to SRMC 7.2.1, GB/T 14109 and the MF/HF standard."""

from collections import Counter

from drivetest.analysis.flags import flags_in
from drivetest.analysis.places import Row
from drivetest.common.language import _
from drivetest.method.fading import HALF_HOUR_S
from drivetest.method.services import STATION_MARGIN_DB
from drivetest.output.clauses import Clause, Finding
from drivetest.procedures.point import clauses
from drivetest.procedures.point.results import PointResults


def _duration(row: Row) -> Finding:
    if row["doubted"]["no_time"]:
        return None, _("the readings have no time")
    if "short" in flags_in(row["flags"]):
        return False, _("only {seconds:.0f} s were measured", seconds=row["measured_s"])
    if row["stable"]:
        return True, _("stable for {minutes:.1f} min", minutes=row["measured_s"] / 60)
    # A short period is marked, and spoils none of the others.
    enough = row["periods"] - row["doubted"]["short"]
    return enough > 0, _(
        "{enough:,} of {periods:,} periods of {minutes:g} min are long enough",
        enough=enough,
        periods=row["periods"],
        minutes=round(row["period_s"] / 60, 2),
    )


def _half_hours(row: Row) -> Finding:
    met, text = _duration(row)
    return False if not row["stable"] and row["period_s"] < HALF_HOUR_S else met, text


def _rate(row: Row) -> Finding:
    if row["stable"]:
        return True, _("the level is stable")
    if not row["measured_s"]:
        return None, _("the readings have no time")
    return not row["doubted"]["slow"], _(
        "{rate:.3g} readings a minute; periods sampled too slowly: {count:,}",
        rate=60 * row["samples"] / row["measured_s"],
        count=row["doubted"]["slow"],
    )


def _days(row: Row) -> Finding:
    if all(month["days"] == 1 for month in row["months"]):
        return None, _("no month was measured")
    hours = Counter(month["sufficiency"] for month in row["months"])
    return not hours["insufficient"], _(
        "hours with the full 15 days: {full}; with the minimum of 10: {minimum}; "
        "with too few: {insufficient}",
        full=hours["full"],
        minimum=hours["minimum"],
        insufficient=hours["insufficient"],
    )


def conformance(results: PointResults) -> list[Clause]:
    periods = _("A stable level is read for 1 to 2 minutes, a fading one in periods")
    tv_fm = [
        ("7.1", _("Open and flat, with no obstacle within 400 m"), clauses.site),
        ("7.1", _("The background is 20 dB below the signal"), clauses.margin(STATION_MARGIN_DB)),
        (
            "9.2",
            _("Percentages of time over periods, or at least a minute's observation"),
            _duration,
        ),
    ]
    mf_hf = [
        (
            "5.2.1",
            _("A stable level for 1 to 2 minutes, a fading one for half an hour"),
            _half_hours,
        ),
        ("5.2.2", _("Fast enough for the fades; 1 reading a minute at MF, 10 at HF"), _rate),
        ("5.3", _("15 days a month with 5 in each third, and never under 10"), _days),
    ]
    return [
        *clauses.srmc(results),
        clauses.judged("SRMC 7.2.1", periods, results.rows, _duration),
        clauses.judged("SRMC 7.2.1", _("A suitable sampling interval"), results.rows, _rate),
        *clauses.gbt_14109(results, tv_fm),
        *clauses.mf_hf(results, mf_hf),
    ]
