"""What the user says about the files: the flags of `import`, checked and parsed."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import tzinfo
from pathlib import Path
from typing import Any, TypeVar

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.common.quantities import ANGLE, DECIBELS, DURATION, FREQUENCY
from drivetest.formats.tables.cells import clean
from drivetest.formats.tables.columns import hertz_in
from drivetest.formats.tables.moments import DAY_NS, ORDERS, readings_of, split_moment
from drivetest.formats.tables.times import TimeHints
from drivetest.importer.labels import polarisation_of
from drivetest.method.levels import level_unit
from drivetest.survey.values import parse_frequency_hz

Value = TypeVar("Value")
MAX_TIME_OFFSET_S = 50 * 365 * 86_400


@dataclass(frozen=True)
class Flags:
    """How to read the files. What calibrates them is in the survey."""

    frequency_hz: int | None = None
    level: str | None = None
    unit: str | None = None
    lat: str | None = None
    lon: str | None = None
    time: str | None = None
    crs: str | None = None
    track: Path | None = None
    time_offset_s: float = 0.0
    times: TimeHints = field(default_factory=TimeHints)
    frequency_unit_hz: float | None = None
    missing: tuple[float, ...] = ()
    layout: str | None = None
    label: dict[str, Any] = field(default_factory=dict)  # for every row


def parsed(name: str, written: object, parse: Callable[[str], Value]) -> Value | None:
    try:
        return None if written is None else parse(str(written))
    except InputError as error:
        raise InputError(f"--{name}: {error}") from None


def parse_flags(written: dict[str, Any], zone: tzinfo | None) -> Flags:
    """`written` holds the flags as text, under their names with underscores."""

    def get(name: str, parse: Callable[[str], Value]) -> Value | None:
        return parsed(name.replace("_", "-"), written.get(name), parse)

    label = {
        "point": get("point", str),
        "polarisation": get("polarisation", _polarisation),
        "azimuth": get("azimuth", lambda text: ANGLE.parse(text) % 360),
        "bandwidth_hz": get("bandwidth", FREQUENCY.positive),
    }
    return Flags(
        frequency_hz=get("frequency", parse_frequency_hz),
        level=get("level", str),
        unit=get("unit", level_unit),
        lat=get("lat", str),
        lon=get("lon", str),
        time=get("time", str),
        crs=get("crs", str),
        track=get("track", Path),
        time_offset_s=get("time_offset", _time_offset_s) or 0.0,
        times=TimeHints(zone, get("date_order", one_of(ORDERS)), get("start", _start_ns)),
        frequency_unit_hz=get("frequency_unit", _frequency_unit_hz),
        missing=tuple(
            parsed("missing", value, DECIBELS.parse) or 0.0
            for value in several(written.get("missing"))
        ),
        layout=get("layout", one_of(("route", "scattered"))),
        label={key: value for key, value in label.items() if value is not None},
    )


def several(written: Any) -> list[Any]:
    """A flag that may be given more than once."""
    if written is None:
        return []
    return list(written) if isinstance(written, list | tuple) else [written]


def one_of(choices: Sequence[str]) -> Callable[[str], str]:
    def parse(written: str) -> str:
        if (choice := written.strip().lower()) not in choices:
            raise _unknown(written, choices)
        return choice

    return parse


def _unknown(written: str, choices: Sequence[str]) -> InputError:
    return InputError(
        _('"{value}" is not one of {choices}.', value=written[:60], choices=", ".join(choices))
    )


def _polarisation(written: str) -> str:
    if found := polarisation_of(written):
        return found
    raise _unknown(written, ("vertical", "horizontal"))


def _frequency_unit_hz(written: str) -> float:
    if found := hertz_in(written):
        return found
    raise _unknown(written, list(FREQUENCY.units))


def _time_offset_s(written: str) -> float:
    offset_s = DURATION.parse(written + " s" * bool(re.fullmatch(r"[-+\d.]+", written)))
    if abs(offset_s) > MAX_TIME_OFFSET_S:
        raise InputError(_("No clock is that far off. Check the number and its unit."))
    return offset_s


def _start_ns(written: str) -> int:
    moment = split_moment(clean(written))
    days = set(readings_of(moment.date).values()) if moment else set()
    if moment is None or len(days) != 1 or moment.offset_s is not None:
        raise InputError(_('Write local time, like "2024-06-15" or "2024-06-15 10:15:00".'))
    return days.pop() * DAY_NS + (moment.clock_ns or 0)
