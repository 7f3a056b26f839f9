"""What SCPI replies mean. A reply that means nothing is a ValueError."""

import re

import numpy as np

from drivetest.method.arrays import Floats
from drivetest.method.levels import LEVEL_UNITS, find_level_unit

NO_VALUE = 9.8e37  # SCPI's infinities are ±9.9e37, and its not-a-number 9.91e37
MAX_LEVEL_DB = 300.0

_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(.*)", re.I | re.S)
_SCALES = {"khz": 1e3, "mhz": 1e6, "ghz": 1e9, "ms": 1e-3, "us": 1e-6}
_SWITCHES = {"ON": "1", "OFF": "0"}


def _largest_level(unit: str) -> float:
    """Beyond this a number is no level in `unit`."""
    return 1e15 if LEVEL_UNITS[unit].per_decade else MAX_LEVEL_DB


def number(text: str) -> float | None:
    """The number that `text` starts with, in base units."""
    match = _NUMBER.fullmatch(text.strip())
    return float(match[1]) * _SCALES.get(match[2].lower(), 1.0) if match else None


def level(reply: bytes, unit: str) -> float | None:
    """One level, perhaps followed by its unit. None is "no value"."""
    try:
        if abs(value := float(reply)) <= MAX_LEVEL_DB and b"_" not in reply:
            return value
    except ValueError:
        pass
    text = reply.decode("latin-1").strip()
    if text.upper().lstrip("+-") in ("NAN", "INF", "NINF"):
        return None
    match = _NUMBER.fullmatch(text)
    if not match or (match[2] and find_level_unit(match[2]) != unit):
        raise ValueError(text)
    value = float(match[1])
    if abs(value) >= NO_VALUE:
        return None
    if abs(value) > _largest_level(unit):
        raise ValueError(text)
    return value


def numbers(reply: bytes, count: int) -> Floats:
    """Exactly `count` numbers with commas between."""
    reply = reply.strip()
    if reply.startswith(b"#"):  # Rigol puts a block header even before text
        reply = reply[2 + int(reply[1:2]) :]
    texts = reply.rstrip(b", ").split(b",")
    if len(texts) != count:
        raise ValueError(len(texts))
    return np.fromiter(map(float, texts), float, count)


def trace(values: Floats, unit: str) -> Floats:
    """`values` as levels, with NaN for "no value"."""
    if np.abs(values).max() <= MAX_LEVEL_DB:
        return values
    values = np.where(np.abs(values) < NO_VALUE, values, np.nan)
    if (np.abs(values) > _largest_level(unit)).any():
        raise ValueError(unit)
    return values


def error_code(reply: str) -> int:
    """The code of an entry of the error queue, 0 for none."""
    return 0 if reply.strip('" ').lower() == "no error" else int(re.split("[, ]", reply)[0])


def agrees(sent: str, answered: str, tolerance: float = 1e-9) -> bool:
    """Whether a setting reads back as it was sent: ON as 1, 120 kHz as 1.2E5, POS as POSitive."""
    sent, answered = (text.strip("\"' ").upper() for text in (sent, answered))
    sent, answered = _SWITCHES.get(sent, sent), _SWITCHES.get(answered, answered)
    wanted, got = number(sent), number(answered)
    if wanted is not None and got is not None:
        return abs(wanted - got) <= tolerance * abs(wanted)
    short, long = sorted((sent, answered), key=len)
    return short == long or (len(short) >= 3 and long.startswith(short) and "DB" not in short)
