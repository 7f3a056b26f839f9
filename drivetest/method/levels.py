"""The units in which instruments and files give a level."""

from typing import Literal, NamedTuple

import numpy as np

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.common.quantities import fold_unit
from drivetest.method.arrays import Floats

Scale = Literal["dBm", "dBuV", "dBuV/m", "dB"]  # "dB" is uncalibrated


class LevelUnit(NamedTuple):
    """A level is `per_decade`·lg(reading) + `offset_db` on `scale`; 0 per decade means dB."""

    scale: Scale
    per_decade: float = 0.0
    offset_db: float = 0.0


LEVEL_UNITS = {
    "dBm": LevelUnit("dBm"),
    "dBW": LevelUnit("dBm", 0, 30),
    "dBuV": LevelUnit("dBuV"),
    "dBmV": LevelUnit("dBuV", 0, 60),
    "dBV": LevelUnit("dBuV", 0, 120),
    "dBuV/m": LevelUnit("dBuV/m"),
    "V": LevelUnit("dBuV", 20, 120),
    "mV": LevelUnit("dBuV", 20, 60),
    "uV": LevelUnit("dBuV", 20, 0),
    "V/m": LevelUnit("dBuV/m", 20, 120),
    "mV/m": LevelUnit("dBuV/m", 20, 60),
    "uV/m": LevelUnit("dBuV/m", 20, 0),
    "W": LevelUnit("dBm", 10, 30),
    "mW": LevelUnit("dBm", 10, 0),
    "uW": LevelUnit("dBm", 10, -30),
    "nW": LevelUnit("dBm", 10, -60),
    "pW": LevelUnit("dBm", 10, -90),
    "dB": LevelUnit("dB"),
    "amplitude": LevelUnit("dB", 20),
    "power": LevelUnit("dB", 10),
}
_BY_SPELLING = {fold_unit(name): name for name in LEVEL_UNITS} | {"dbfs": "dB", "dbuvm": "dBuV/m"}


def find_level_unit(written: str) -> str | None:
    """The key of LEVEL_UNITS that `written` spells, such as "dBuV/m" for "dB(μV/m)"."""
    return _BY_SPELLING.get(fold_unit(written).replace("(", "").replace(")", ""))


def level_unit(written: str) -> str:
    """As `find_level_unit`, with an error for an unknown unit."""
    if unit := find_level_unit(written):
        return unit
    raise InputError(
        _(
            '"{unit}" is not a unit of level. Use one of {units}.',
            unit=written,
            units=", ".join(LEVEL_UNITS),
        )
    )


def level_db(reading: Floats, unit: str) -> Floats:
    """Readings in dB on their unit's scale. A linear reading of zero or less has no level."""
    _scale, per_decade, offset_db = LEVEL_UNITS[unit]
    if per_decade:
        reading = per_decade * np.log10(np.where(reading > 0, reading, np.nan))
    return reading + offset_db if offset_db else reading
