"""A point's result from its positions (SRMC 6.1.2 h, GB/T 14109 9.3)."""

from collections.abc import Iterator, Sequence
from functools import partial, reduce

import numpy as np
import pyarrow as pa

from drivetest.analysis.flags import explain, flags_in, reading_flags, validity
from drivetest.analysis.places import Row, centre
from drivetest.common.language import _
from drivetest.common.message import Message
from drivetest.method.fading import range_db
from drivetest.method.mobile import Average, local_mean_dbuvm
from drivetest.method.portable import LEAST_POSITIONS, needs_group
from drivetest.method.services import GBT_14109
from drivetest.method.statistics import exceeded_dbuvm, location_probability
from drivetest.procedures.point.analysis import PointSetup, height_note, title
from drivetest.store.tables import TIME

POINT_COLUMNS = {
    "frequency_hz": pa.int64(),
    "point": pa.string(),
    "positions": pa.int64(),
    "mean_dbuvm": pa.float64(),
    "e10_dbuvm": pa.float64(),
    "e50_dbuvm": pa.float64(),
    "e90_dbuvm": pa.float64(),
    "field_dbuvm": pa.float64(),
    "min_dbuvm": pa.float64(),
    "max_dbuvm": pa.float64(),
    "spread_db": pa.float64(),
    "needs_group": pa.bool_(),
    "probability": pa.float64(),
    "start": TIME,
    "end": TIME,
    "valid": pa.bool_(),
    "flags": pa.string(),
}


def point_row(positions: Sequence[Row], average: Average) -> Row:
    """Each position counts once, however many readings it has."""
    setup: PointSetup = reduce(PointSetup.joined, (row["setup"] for row in positions))
    fields = np.array([row["field_dbuvm"] for row in positions])
    lon, lat, moved = centre(*np.array([(row["lon"], row["lat"]) for row in positions]).T)
    row: Row = {
        "setup": setup,
        "frequency_hz": setup.frequency_hz,
        "point": setup.point,
        "positions": len(fields),
        "mean_dbuvm": local_mean_dbuvm(fields, average),
        **{f"e{percent}_dbuvm": exceeded_dbuvm(fields, percent) for percent in (10, 50, 90)},
        "min_dbuvm": fields.min(),
        "max_dbuvm": fields.max(),
        "spread_db": range_db(fields) if len(fields) > 1 else None,
        "needs_group": needs_group(fields),
        "start": min((row["start"] for row in positions if "start" in row), default=None),
        "end": max((row["end"] for row in positions if "end" in row), default=None),
        "lon": lon,
        "lat": lat,
    }
    # Each standard has its own result.
    row["field_dbuvm"] = row["e50_dbuvm" if setup.standard == GBT_14109 else "mean_dbuvm"]
    if setup.threshold_dbuvm is not None:
        row["probability"] = location_probability(fields, setup.threshold_dbuvm)
    doubts = {name for position in positions for name in flags_in(position["flags"])}
    doubts = doubts - {"near_noise"} | reading_flags(0, row["field_dbuvm"], setup.ambient_dbuvm)
    if len(fields) < LEAST_POSITIONS and (row["needs_group"] or setup.standard == GBT_14109):
        doubts.add("few_positions")
    if moved:
        doubts.add("moved")
    return row | validity(doubts)


def result(point: Row, unit: str) -> str:
    text = _(
        "mean {mean:.1f}, at 50 % of locations {median:.1f} {unit}",
        mean=point["mean_dbuvm"],
        median=point["e50_dbuvm"],
        unit=unit,
    )
    if (threshold_dbuvm := point["setup"].threshold_dbuvm) is not None:
        text += _(
            ", at or above {threshold:g} at {share:.0%} of the positions",
            threshold=threshold_dbuvm,
            share=point["probability"],
        )
    return text


def result_line(point: Row, unit: str) -> str:
    setup = point["setup"]
    return f"{title(setup)}: {result(point, unit)}; {height_note(setup)}. {spread_note(point)}"


def spread_note(point: Row) -> str:
    """Whether the spread calls for a group."""
    if point["spread_db"] is None:
        return _("One position cannot show whether the site calls for a group.")
    if point["needs_group"]:
        return _(
            "The {count} positions differ by {spread:.1f} dB: over ±3 dB, which calls for a group.",
            count=point["positions"],
            spread=point["spread_db"],
        )
    return _(
        "The {count} positions differ by {spread:.1f} dB: within ±3 dB.",
        count=point["positions"],
        spread=point["spread_db"],
    )


def doubt_lines(point: Row) -> Iterator[Message]:
    for name in point["flags"].split(","):
        if name:
            yield Message(
                "flag.point",
                "{point}: {reason}.",
                point=title(point["setup"]),
                reason=partial(explain, name),
            )
