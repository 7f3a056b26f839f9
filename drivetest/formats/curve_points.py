"""Checking the points of a calibration table, and bringing them into one order and sign."""

import logging
import math
from pathlib import Path
from statistics import median

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.common.quantities import format_frequency
from drivetest.method.curve import Curve
from drivetest.method.field import antenna_factor_db_m

MAX_DB = 300.0
MAX_HZ = 1e12
_LOG_STEP = 1.02  # between points added to a table that is straight over lg f
NOISE_DB = 0.5  # a measured loss may stray this far to the wrong side of zero
Points = list[tuple[float, float]]
_log = logging.getLogger(__name__)


def checked(path: Path, points: Points, kind: str | None) -> Points:
    """Points in rising order, each frequency once."""
    kept: Points = []
    points = [(round(hz, 3) if math.isfinite(hz) else hz, value) for hz, value in points]
    if points and points[0][0] > points[-1][0]:
        points.reverse()
    for frequency_hz, value_db in sorted(points, key=lambda point: point[0]):
        if not (0 <= frequency_hz <= MAX_HZ and abs(value_db) <= MAX_DB):
            raise InputError(
                _(
                    "{file} gives {value:g} dB at {frequency}, which cannot be right. "
                    "Check the units and the decimal marks, or remove the row.",
                    file=path,
                    value=value_db,
                    frequency=format_frequency(frequency_hz),
                )
            )
        if not kept or frequency_hz > kept[-1][0]:
            kept.append((frequency_hz, value_db))
        elif value_db != kept[-1][1] and kind == "limit":
            kept[-1:] = _step(frequency_hz, kept[-1][1], value_db)
        elif value_db != kept[-1][1]:
            raise InputError(
                _(
                    "{file} gives both {one:g} and {other:g} dB at {frequency}. Keep one.",
                    file=path,
                    one=kept[-1][1],
                    other=value_db,
                    frequency=format_frequency(frequency_hz),
                )
            )
    if not kept:
        raise InputError(_("{file} has no rows. Check that it is the right file.", file=path))
    return kept


def _step(frequency_hz: float, before_db: float, after_db: float) -> Points:
    """A step in a limit. At the frequency itself the stricter value holds."""
    if before_db < after_db:
        return [(frequency_hz, before_db), (frequency_hz + 0.001, after_db)]
    return [(frequency_hz - 0.001, before_db), (frequency_hz, after_db)]


def filled_in(points: Points) -> Points:
    """So many points that lines over f follow the file's lines over lg f."""
    filled = points[:1]
    for high_hz, high_db in points[1:]:
        low_hz, low_db = filled[-1]
        count = math.ceil(math.log(high_hz / low_hz, _LOG_STEP)) if low_hz else 1
        for share in (step / count for step in range(1, count)):
            filled.append(
                (low_hz * (high_hz / low_hz) ** share, low_db + (high_db - low_db) * share)
            )
        filled.append((high_hz, high_db))
    return filled


def as_loss(path: Path, value_db: tuple[float, ...]) -> tuple[float, ...]:
    """One sign for the whole table, so that noise around zero is not folded over."""
    if sum(value_db) < 0:
        value_db = tuple(0.0 - value for value in value_db)
    if min(value_db) < -max(NOISE_DB, 0.2 * max(value_db)):
        raise InputError(
            _(
                "{file} has losses of both signs, from {low:g} to {high:g} dB. Write them all "
                "with one sign, and give an amplifier under [preamplifier].",
                file=path,
                low=min(value_db),
                high=max(value_db),
            )
        )
    return value_db


def warn_if_swapped(path: Path, curve: Curve, kind: str) -> None:
    # Formula (4) is its own inverse: it gives the gain that a factor stands for.
    pairs = [(hz, db) for hz, db in zip(curve.frequency_hz, curve.value_db, strict=True) if hz]
    if not pairs:
        return
    converted = median(antenna_factor_db_m(value_db, hz) for hz, value_db in pairs)
    written = median(curve.value_db)
    if kind == "factor" and converted > 15 and written < converted:
        message = _(
            "{file} looks like gain given as antenna factor: as a factor it means a gain of "
            "{gain:.0f} dBi. Unless the antenna is active, give it as gain.",
            file=path,
            gain=converted,
        )
    elif kind == "gain" and written > 18 and converted < 12:
        message = _(
            "{file} looks like antenna factor given as gain: few antennas have {gain:.0f} dBi. "
            "Unless this one has, give it as factor.",
            file=path,
            gain=written,
        )
    else:
        return
    _log.warning(message)
