"""The two curves that a noise survey may bring: a filter's response, and a voltmeter's scale."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.method.arrays import Bools, Floats
from drivetest.method.field import dbm_to_dbuv
from drivetest.method.levels import LEVEL_UNITS, find_level_unit, level_db, level_unit
from drivetest.method.noise.formulas import response_bandwidth_hz

if TYPE_CHECKING:
    from drivetest.formats.tables.columns import Column
    from drivetest.formats.tables.small import SmallTable

MAX_BYTES = 1_000_000
SKIRT_DB = 10.0
_PLAIN_HEADINGS = dict.fromkeys(("amplitude", "voltage", "幅度", "电压"), "amplitude") | {
    "power": "power",
    "功率": "power",
}


@dataclass(frozen=True)
class Response:
    """A receiver's power response over rising frequencies (GB/T 15658 B1, B2)."""

    source: str
    frequency_hz: tuple[float, ...]
    power: tuple[float, ...]

    @property
    def bandwidth_hz(self) -> float:
        return response_bandwidth_hz(np.array(self.frequency_hz), np.array(self.power))


@dataclass(frozen=True)
class Voltmeter:
    """The level at the receiver's input against the voltmeter's, both rising (GB/T 15658 5.2.3)."""

    source: str
    level_dbuv: tuple[float, ...]
    meter_dbuv: tuple[float, ...]

    def levels(self, meter_dbuv: Floats) -> tuple[Floats, Bools]:
        """V_rms, −inf under the curve; and where it is over the curve, so a lower bound."""
        # A reading on the curve's very end must not fall off it by rounding.
        under, over = (
            meter_dbuv < self.meter_dbuv[0] - 1e-6,
            meter_dbuv > self.meter_dbuv[-1] + 1e-6,
        )
        level_dbuv = np.interp(meter_dbuv, self.meter_dbuv, self.level_dbuv)
        return np.where(under, -np.inf, level_dbuv), over


def read_response(path: Path) -> Response:
    """A table of frequencies, or offsets from the centre, and the output at each."""
    from drivetest.formats.tables.small import read_table

    table = read_table(path, MAX_BYTES)
    across = table.find("frequency", "offset", "频偏") or table.require("frequency")
    others = [column for column in table.columns if column is not across]
    output = next((column for column in others if _unit_of(column)), None)
    if output is None:
        raise InputError(
            _('{file} needs a column headed "amplitude", "power" or "level (dB)".', file=path)
        )
    frequency_hz, power = _rising(table.frequencies_hz(across), _levels(table, output)[0], path)
    power = np.nan_to_num(10 ** (power / 10))  # a linear reading of zero has no level
    if not max(power[0], power[-1]) < power.max() * 10 ** (-SKIRT_DB / 10):
        raise InputError(
            _(
                "The response in {file} does not fall by {fall:g} dB on both sides, so its area is "
                "not known. Measure further from the centre.",
                file=path,
                fall=SKIRT_DB,
            )
        )
    return Response(path.name, tuple(frequency_hz.tolist()), tuple(power.tolist()))


def read_voltmeter(path: Path) -> Voltmeter:
    """A table of the generator's levels and the voltmeter's readings."""
    from drivetest.formats.tables.small import read_table

    table = read_table(path, MAX_BYTES)
    meter = table.require("", "voltage", "voltmeter", "vi", "电压", "电压表", "电压表读数")
    generator = table.require("", "level", "generator", "vrms", "电平", "输入电平")
    (level_dbuv, scales), (meter_dbuv, more) = _levels(table, generator), _levels(table, meter)
    if not scales | more <= {"dBuV", "dBm"}:
        raise InputError(
            _('Head the columns of {file} like "level (dBuV)" and "voltage (mV)".', file=path)
        )
    level_dbuv, meter_dbuv = _rising(level_dbuv, meter_dbuv, path)
    if len(flat := np.flatnonzero(~(np.diff(meter_dbuv) > 0))):
        raise InputError(
            _(
                "In {file} the voltage does not rise after {level:g} dBµV. Keep only the rows "
                "between the voltmeter's own noise and the receiver's overload.",
                file=path,
                level=level_dbuv[flat[0]],
            )
        )
    return Voltmeter(path.name, tuple(level_dbuv.tolist()), tuple(meter_dbuv.tolist()))


def _unit_of(column: "Column") -> str | None:
    return find_level_unit(column.unit or _PLAIN_HEADINGS.get(column.key, ""))


def _levels(table: "SmallTable", column: "Column") -> tuple[Floats, set[str]]:
    """A column in dB, with dBm as dBµV, and the scales of its units."""
    levels = []
    scales: set[str] = set()
    for row, (number, written) in zip(table.rows, table.with_units(column), strict=True):
        with table.at(row, column):
            unit = level_unit(written or _unit_of(column) or "")
        level = float(level_db(np.array([number]), unit)[0])
        scales.add(scale := LEVEL_UNITS[unit].scale)
        levels.append(dbm_to_dbuv(level) if scale == "dBm" else level)
    return np.array(levels), scales


def _rising(across: ArrayLike, values: Floats, path: Path) -> tuple[Floats, Floats]:
    order = np.argsort(across)
    rising = np.asarray(across, dtype=float)[order]
    if len(rising) < 2 or not (np.diff(rising) > 0).all():
        raise InputError(
            _("{file} needs two rows or more, and no value twice in its first column.", file=path)
        )
    return rising, values[order]
