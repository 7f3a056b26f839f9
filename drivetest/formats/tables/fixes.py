"""A track that was saved as a table."""

import math
from pathlib import Path

import numpy as np

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.formats.fixes import Fix
from drivetest.formats.left_out import LeftOut
from drivetest.formats.local_time import NO_TIME
from drivetest.formats.tables.arrays import measures, scaled
from drivetest.formats.tables.columns import listing, with_role
from drivetest.formats.tables.large import LargeTable
from drivetest.formats.tables.positions import find_positions
from drivetest.formats.tables.time_columns import find_times
from drivetest.formats.tables.times import TimeHints

MAX_FIXES = 3_000_000
_METRES_A_SECOND_IN = {"m/s": 1.0, "ms": 1.0, "mph": 0.44704} | {
    **dict.fromkeys(("km/h", "kmh", "kph"), 1 / 3.6),
    **dict.fromkeys(("kn", "knots"), 1852 / 3600),
}


def read_fixes(
    path: Path, hints: TimeHints | None, crs: str | None
) -> tuple[list[Fix], LeftOut, bool]:
    """The fixes, the rows left out, and whether times with no zone were taken for UTC."""
    table = LargeTable(path)
    places = find_positions(table, None, None, crs)
    if places is None:
        raise InputError(
            _(
                '{file} is no track: it needs columns headed "lat" and "lon", and has {columns}.',
                file=path,
                columns=listing(table.columns),
            )
        )
    times = find_times(table, None, hints or TimeHints())
    speeds = [c for c in with_role(table.columns, "speed") if c.unit in _METRES_A_SECOND_IN][:1]
    numeric = [*places.numeric, *speeds, *(times.numeric if times else ())]
    fixes: list[Fix] = []
    for batch in table.batches(numeric, [*places.textual, *(times.textual if times else ())]):
        lon, lat = places.read(batch)
        time_ns = times.read(batch) if times else np.zeros(len(batch), dtype=np.int64)
        speed_ms = np.full(len(batch), np.nan)
        for column in speeds:
            scale = _METRES_A_SECOND_IN[column.unit]
            speed_ms = scaled(measures(table, batch, column), scale, _METRES_A_SECOND_IN.get)
        keep = table.left_out.screen(
            batch.lines,
            no_position=np.isnan(lon),
            zero_position=(lon == 0) & (lat == 0),
            no_time=time_ns == NO_TIME,
        )
        rows = zip(*(v[keep].tolist() for v in (time_ns / 1e9, lon, lat, speed_ms)), strict=True)
        dated = bool(times and times.dated)
        fixes += (
            Fix(utc_s if times else None, x, y, ms if 0 <= ms < math.inf else None, dated=dated)
            for utc_s, x, y, ms in rows
        )
        if len(fixes) > MAX_FIXES:
            raise InputError(
                _("{file} has more than {most} fixes. Split it.", file=path, most=MAX_FIXES)
            )
    if not fixes:
        reasons = "; ".join(table.left_out.sentences())
        raise InputError(
            _("{file} has no fix that can be used. {reasons}", file=path, reasons=reasons)
        )
    return fixes, table.left_out, bool(times and times.zone_assumed)
