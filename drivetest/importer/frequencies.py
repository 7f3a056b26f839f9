"""The frequency that a table states: in a column, or above its header."""

import numpy as np

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.common.quantities import FREQUENCY
from drivetest.formats.tables.cells import split_number
from drivetest.formats.tables.columns import Column, hertz_in, listing, with_role
from drivetest.formats.tables.large import LargeTable
from drivetest.formats.tables.small import SURELY_HERTZ
from drivetest.importer.flags import Flags
from drivetest.method.field import HIGHEST_HZ, LOWEST_HZ

_UNIT_SETTINGS = ("xaxisunits", "xaxisunit", "xunit", "frequnit", "frequencyunit", "频率单位")
_BESIDE = ("offset", "error", "band", "bw", "span", "step", "rate", "start", "stop", "带宽", "偏")


def find_frequency_column(table: LargeTable, free: list[Column]) -> Column | None:
    free = [c for c in free if not any(word in c.key for word in _BESIDE)]
    free = [c for c in free if c.frequency_hz is None and not c.name[:1].isdigit()]
    free = [c for c in free if table.sample(c) and table.holds_values(c)]
    found = with_role(free, "frequency") or [c for c in free if hertz_in(c.unit)]
    if len(found) > 1:
        raise InputError(
            _(
                "{file}: the frequency could be in any of {columns}. Rename all but one.",
                file=table.path,
                columns=listing(found),
            )
        )
    return found[0] if found else None


def sample_numbers(table: LargeTable, column: Column) -> list[tuple[float, str]]:
    numbers = (split_number(text, table.decimal or ".") for text in table.sample(column))
    return [number for number in numbers if number]


def column_scale_hz(table: LargeTable, column: Column, flags: Flags, known_hz: list[int]) -> float:
    """The hertz in a number of the column that has no unit of its own."""
    numbers = sample_numbers(table, column)
    units = [column.unit, *(table.settings.get(key, "") for key in _UNIT_SETTINGS)]
    if scale := flags.frequency_unit_hz or next(filter(None, map(hertz_in, units)), None):
        return scale
    if numbers and all(hertz_in(unit) for _number, unit in numbers):
        return np.nan
    values = [number for number, unit in numbers if not unit]
    for key in ("startfrequency", "startfreq", "start"):  # an analyser's settings
        start = split_number(table.settings.get(key, ""), ".")
        if start and values and start[0] == values[0]:
            return hertz_in(start[1]) or 1.0
    return _only_scale_hz(table, column.title, values, known_hz)


def _only_scale_hz(table: LargeTable, name: str, values: list[float], known_hz: list[int]) -> float:
    """The one unit that gives a frequency that the user named, or one within the method's range."""
    scales = [float(scale) for scale in FREQUENCY.units.values()]
    matching = [
        s for s in scales if any(abs(v * s - hz) < 1 for v in set(values) for hz in known_hz)
    ]
    middle = float(np.median(values)) if values else 0.0
    possible = matching or [s for s in scales if LOWEST_HZ <= middle * s <= HIGHEST_HZ]
    if middle > SURELY_HERTZ:
        return 1.0
    if len(possible) == 1:
        return possible[0]
    raise InputError(
        _(
            '{file}: the frequency {value:.10g} in "{name}" has no unit. '
            "Add --frequency-unit with one of {units}; or rename it, if it is no frequency.",
            file=table.path,
            value=middle,
            name=name,
            units=", ".join(u for u, s in FREQUENCY.units.items() if s in (possible or scales)),
        )
    )


def stated_frequency_hz(table: LargeTable, flags: Flags, known_hz: list[int]) -> float | None:
    """Such as "Frequency = 98.5 MHz" above the header."""
    keys = ("frequency", "freq", "频率", "测量频率", "频点")
    key = next((key for key in keys if key in table.settings), "")
    number = split_number(table.settings.get(key, ""), table.decimal or ".")
    if not number:
        return None
    if scale := hertz_in(number[1]) or flags.frequency_unit_hz:
        return number[0] * scale
    if "monitorid" in table.settings:  # SuperSID writes hertz
        return number[0]
    try:
        return number[0] * _only_scale_hz(table, key, [number[0]], known_hz)
    except InputError:
        if flags.frequency_hz:
            return None
        raise
