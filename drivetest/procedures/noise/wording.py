"""A noise analysis's quality flags and results in words, for the terminal and the report."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from drivetest.analysis.flags import FLAG_MEANINGS as POINT_DOUBTS
from drivetest.common.language import N_, _
from drivetest.common.quantities import format_frequency
from drivetest.method.noise.formulas import PERCENTS
from drivetest.method.noise.rules import area_label

# The clause of GB/T 15658, and the meaning.
DOUBTS = {
    "short": ("5.7", N_("measured for less than 8 minutes")),
    "rate": ("5.7.3", N_("not 2 to 10 samples a second")),
    "no_time": ("5.7", N_("readings with no time: duration and hours not checked")),
    "off_hours": ("7.1", N_("outside the census hours: left out")),
    "hours_trimmed": ("7.1", N_("some readings outside the census hours were left out")),
    "hours_corrected": ("7.1", N_("outside the census hours: corrected")),
    "offset": ("6", N_("too far from the planned place: left out")),
    "offset_trimmed": ("6", N_("a visit too far from the planned place was left out")),
    "moved": ("6", POINT_DOUBTS["moved"]),
    "two_hours": ("7.3", N_("kept apart from data over 2 hours away")),
    "below_floor": ("5.4", N_("some readings are below the floor")),
    "overload": ("5.2.3.4", POINT_DOUBTS["overload"]),
    "stuck": ("5.1", POINT_DOUBTS["stuck"]),
}
LEFT_OUT = {"off_hours", "offset"}
NOT_VALID = LEFT_OUT | {"short", "rate", "no_time", "moved", "overload", "stuck"}


def meaning(doubt: str) -> str:
    return _(DOUBTS[doubt][1])


Row = Mapping[str, Any]
MOST_ROWS = 14
MOST_NAMED = 4


def fa_unit(calibrated: bool) -> str:
    return "dB" if calibrated else _("dB, uncalibrated")


def figure(value_db: float | None) -> str:
    """A level of noise.parquet, where a missing one is below the floor."""
    return _("below the floor") if value_db is None or np.isnan(value_db) else f"{value_db:.1f}"


def group_name(row: Row) -> str:
    """An area, and on an artery the span of two hours."""
    name = area_label(row["area"])
    if row["session"] is None or np.isnan(row["session"]):
        return name
    return _("{area}, session {number}", area=name, number=int(row["session"]))


def touched(rows: Iterable[Row]) -> dict[str, list[Row]]:
    """For each flag, the rows that have it."""
    found = defaultdict(list)
    for row in rows:
        for doubt in row["flags"].split(","):
            found[doubt].append(row)
    return {doubt: found[doubt] for doubt in DOUBTS if doubt in found}


def which(rows: Iterable[Row], most: int) -> str:
    """Such as "A (5 MHz, 45 MHz); B (45 MHz)", for `most` points."""
    points: defaultdict[str, dict[str, None]] = defaultdict(dict)
    for row in rows:
        points[row["point"]][format_frequency(row["frequency_hz"])] = None
    named = [f"{point} ({', '.join(found)})".strip() for point, found in points.items()]
    if len(named) > most:
        named[most:] = [_("{count} more points", count=len(named) - most)]
    return "; ".join(named)


def refusals(refused: Iterable[Row]) -> Iterator[str]:
    groups = defaultdict(list)
    for row in refused:
        groups[group_name(row), row["frequencies"]].append(f"{row['percent']} %")
    for (area, count), percents in groups.items():
        yield _(
            "No regression for {area} ({percents}): it takes 4 usable frequencies, and has {count} "
            "(GB/T 15658 6.2.2).",
            area=area,
            percents=", ".join(percents),
            count=count,
        )


def line_notes(line: Row) -> str:
    notes = [_("indicative")] if line["indicative"] else []
    if line["below_floor"]:
        notes.append(_("an upper bound: {count} values below the floor", count=line["below_floor"]))
    return "; ".join(notes)


def counts(rows: Sequence[Row]) -> str:
    return _(
        "Points: {points}. Measurements: {count}, of which {valid} valid and {used} used.",
        points=len({row["point"] for row in rows}),
        count=len(rows),
        valid=sum(row["valid"] for row in rows),
        used=sum(row["used"] for row in rows),
    )


def formula(line: Row) -> str:
    slope = f"{'−' if line['slope_db'] < 0 else '+'} {abs(line['slope_db']):.1f}"
    text = f"{group_name(line)}: Fa{line['percent']} = {line['intercept_db']:.1f} {slope} lg(f/MHz)"
    return f"{text} ({notes})" if (notes := line_notes(line)) else text


def result_lines(
    rows: Sequence[Row], lines: Sequence[Row], refused: Sequence[Row], unit: str
) -> Iterator[str]:
    yield counts(rows)
    yield _("Fa in {unit}: the levels not exceeded 50, 80 and 95 % of the time.", unit=unit)
    for row in rows if len(rows) <= MOST_ROWS else ():
        levels = " / ".join(figure(row[f"fa{percent}_db"]) for percent in PERCENTS)
        yield f"  {which([row], 1)}: {levels}"
    yield from map(formula, lines)
    yield from refusals(refused)
    for doubt, mine in touched(rows).items():
        yield f"GB/T 15658 {DOUBTS[doubt][0]}, {meaning(doubt)}: {which(mine, MOST_NAMED)}"
