"""What to drive again: each unbroken run of bins that are not valid."""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from drivetest.analysis.mobile.arrays import runs
from drivetest.analysis.mobile.geometry import line_wkb
from drivetest.analysis.mobile.parts import Part
from drivetest.method.arrays import Bools, Ints
from drivetest.method.flags import NOT_VALID, Flag, flag_names
from drivetest.method.mobile import mark_spacing_m
from drivetest.store.tables import bytes_column, table_of, text_column

REDRIVE = pa.schema(
    {"frequency_hz": pa.int64(), "from_m": pa.float64(), "to_m": pa.float64(),
     "length_m": pa.float64(), "bins": pa.int64(), "reasons": pa.string(), "run": pa.string(),
     "geometry": pa.binary()}
)  # fmt: skip
REASONS = NOT_VALID | Flag.RECEIVER


def redrive_table(part: Part, flags: NDArray[np.uint16], valid: Bools) -> pa.Table:
    """From a route's bins. Scattered rows have no road to drive again."""
    stretch, from_m, to_m = (part.bins.column(name) for name in ("stretch", "from_m", "to_m"))
    # The bin in which a drive ends is short of readings, and nothing is wrong with it.
    last = np.diff(stretch, append=-1) != 0
    passed = (to_m - from_m)[last] / mark_spacing_m(part.frequency_hz)
    excused = np.zeros(len(valid), dtype=bool)
    excused[last] = part.bins.column("samples")[last] >= passed - 2
    wanted = ~valid & ~(excused & (flags & int(REASONS) == int(Flag.SPARSE)))

    firsts, sizes = runs(stretch, wanted)
    reasons = np.bitwise_or.reduceat(flags, firsts)[wanted[firsts]] & int(REASONS)
    firsts, sizes = firsts[wanted[firsts]], sizes[wanted[firsts]]
    lasts = firsts + sizes - 1
    lines = [
        _line(part, stretch, *ends) for ends in zip(firsts.tolist(), lasts.tolist(), strict=True)
    ]
    columns = {
        "frequency_hz": np.full(len(firsts), part.frequency_hz),
        "from_m": from_m[firsts],
        "to_m": to_m[lasts],
        "length_m": to_m[lasts] - from_m[firsts],
        "bins": sizes,
        "reasons": text_column(reasons, flag_names),
        "run": text_column(np.zeros(len(firsts), int), lambda _code: part.setup.name),
        "geometry": bytes_column(lines, pa.binary()),
    }
    return table_of(REDRIVE, columns)


def _line(part: Part, stretch: Ints, first: int, last: int) -> bytes | None:
    """Where the fix was lost, it runs straight from the last known place to the next."""
    start = max(first - 1, 0)
    lines = part.bins.column("line", start, last + 2)
    lines[stretch[start : last + 2] != stretch[first]] = np.nan
    before, own, after = np.split(lines, [first - start, last + 1 - start])
    return line_wkb([np.vstack([before[:, -1], own.reshape(-1, 2), after[:, 0]])])
