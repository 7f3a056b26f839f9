"""What `analyze` says of a fixed measurement."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial

from drivetest.analysis.flags import FLAG_MEANINGS, explain, flags_in
from drivetest.analysis.places import Row
from drivetest.common.language import _
from drivetest.common.message import Message
from drivetest.procedures.point.analysis import PointSetup, height_note, title


def result_line(setup: PointSetup, station: Row, unit: str) -> str:
    return f"{title(setup)}: {result(setup, station, unit)}; {height_note(setup)}"


def result(setup: PointSetup, station: Row, unit: str) -> str:
    """The whole series in a few words."""
    if station["stable"] and not setup.interference:
        text = _("stable at {field:.1f} {unit}", field=station["field_dbuvm"], unit=unit)
    else:
        levels = (f"E{p} {station[f'e{p}_dbuvm']:.1f}" for p in setup.percentiles)
        text = f"{', '.join(levels)} {unit}"
    if setup.interference:
        text += _(", maximum {field:.1f}", field=station["max_dbuvm"])
    if station["probability"] is not None:
        text += _(
            ", at or above {threshold:g} for {share:.1%} of the time",
            threshold=setup.threshold_dbuvm,
            share=station["probability"],
        )
    return text


def period_line(station: Row) -> str:
    return _(
        "Readings: {samples:,}. Periods of {minutes:g} min: {periods:,}, of which {valid:,} valid "
        "and {stable:,} stable.",
        samples=station["samples"],
        minutes=round(station["period_s"] / 60, 2),
        periods=station["periods"],
        valid=station["valid_periods"],
        stable=station["stable_periods"],
    )


def month_lines(months: Sequence[Row]) -> Iterator[str]:
    """Whether the days suffice. A single day says nothing of a month."""
    if all(row["days"] == 1 for row in months):
        return
    for month in sorted({row["month"] for row in months}):
        hours = Counter(row["sufficiency"] for row in months if row["month"] == month)
        yield _(
            "{month}: hours of the day with the full 15 days: {full}; with the minimum of 10: "
            "{minimum}; with too few: {insufficient}.",
            month=month,
            full=hours["full"],
            minimum=hours["minimum"],
            insufficient=hours["insufficient"],
        )


def doubt_lines(setup: PointSetup, station: Row, doubted: Counter[str]) -> Iterator[Message]:
    if "moved" in flags_in(station["flags"]):
        yield Message(
            "flag.moved",
            "{series}: the readings come from places over 200 m apart. Name each place with "
            "--point or a point column, or analyse the runs apart.",
            series=title(setup),
        )
    for name in FLAG_MEANINGS:
        if doubted[name]:
            yield Message(
                "flag.periods",
                "{series}: {count:,} of {periods:,} periods: {reason}.",
                series=title(setup),
                count=doubted[name],
                periods=station["periods"],
                reason=partial(explain, name),
            )
