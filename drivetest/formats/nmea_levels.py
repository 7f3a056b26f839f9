"""NMEA logs with levels in them: after a sentence's checksum, or on lines of their own."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from drivetest.formats.fixes import Fix
from drivetest.formats.nmea import DAY_S, POSITION_KINDS, NmeaDecoder
from drivetest.formats.tables.cells import clean, split_number
from drivetest.formats.tables.columns import parse_heading
from drivetest.formats.tables.lines import is_comment
from drivetest.formats.tables.source import decoded_lines
from drivetest.formats.text import text_blocks
from drivetest.method.levels import find_level_unit
from drivetest.method.track import LONGEST_FIX_INTERVAL_S

_SENTENCE = re.compile(r"\$[A-Z]{2}([A-Z]{3}),[^$*]*(?:\*[0-9A-Fa-f]{2})?|\$P[^$*]*\*\w\w")
_NAMED = re.compile(r"([^\W\d][\w ()/]{0,30}?)(?:\s*[=:,;]\s*|\s+)(?=[-+.\d])")


@dataclass
class LevelLog:
    """One entry for each level. Time and place are NaN where it has no fix."""

    unit: str | None = None
    dated: bool = True  # if not, times count from the midnight before the log began
    lines: list[int] = field(default_factory=list)
    levels: list[float] = field(default_factory=list)
    utc_s: list[float] = field(default_factory=list)
    lon: list[float] = field(default_factory=list)
    lat: list[float] = field(default_factory=list)


@dataclass
class _LoggedEpoch:
    time: str  # as its sentences write it
    text: list[str] = field(default_factory=list)
    levels: list[tuple[int, float, bool]] = field(default_factory=list)  # True: beside a sentence
    fix: Fix | None = None


def has_levels(head: bytes) -> bool:
    lines = head.decode("utf-8", "replace").splitlines()
    # Line noise makes a number now and then.
    return sum(_level(line) is not None for line in lines) >= min(1 + len(lines) // 50, 6)


def read_level_log(path: Path) -> LevelLog:
    """Each level belongs to the fix before it. Several are spread evenly up to the next fix."""
    log = LevelLog()
    before: _LoggedEpoch | None = None
    undated = 0
    for epoch in _with_fixes(_epochs(path, log)):
        if before:
            _add(log, before, epoch.fix)
        if epoch.fix and not epoch.fix.dated:
            undated = len(log.lines) + len(epoch.levels)
        before = epoch
    if before:
        _add(log, before, None)
    times_s = np.array(log.utc_s)
    early, late = (part[~np.isnan(part)] for part in (times_s[:undated], times_s[undated:]))
    log.dated = len(late) > 0
    if len(early) and len(late):  # the fixes before the first date take theirs from it
        times_s[:undated] += round((late[0] - early[-1]) / DAY_S) * DAY_S
        log.utc_s = times_s.tolist()
    return log


def _epochs(path: Path, log: LevelLog) -> Iterator[_LoggedEpoch]:
    epoch, number, decimals = _LoggedEpoch(""), 0, 0
    for block in text_blocks(path, binary_too=True):
        for line in decoded_lines(block):
            number += 1
            if is_comment(line):
                words = re.split(r"[\s,;]+", line.lstrip("#! "))[:20]
                units = (parse_heading(0, word).unit for word in words)
                log.unit = log.unit or next(filter(None, map(find_level_unit, units)), None)
                continue
            for sentence in _SENTENCE.finditer(line):
                time = _time_of(sentence)
                if time is not None and (time != epoch.time or not time):
                    yield epoch
                    epoch = _LoggedEpoch(time)
                epoch.text.append(sentence[0])
            if level := _level(line):
                value, unit, written = level
                cut = not block.endswith((b"\n", b"\r")) and written < decimals
                epoch.levels.append((number, np.nan if cut else value, "$" in line))
                log.unit, decimals = log.unit or find_level_unit(unit), written
    yield epoch


def _time_of(sentence: re.Match[str]) -> str | None:
    if sentence[1] not in POSITION_KINDS:
        return None
    fields = [*sentence[0].split(","), *[""] * 5]
    whole, _point, part = fields[5 if sentence[1] == "GLL" else 1].partition(".")
    return whole + part.rstrip("0")


def _level(line: str) -> tuple[float, str, int] | None:
    """What a line holds besides sentences, if it is one number: with its unit and decimals."""
    text = clean(_SENTENCE.sub("", line)).strip(",; \t")
    unit = ""
    if named := _NAMED.match(text):
        column = parse_heading(0, named[1])
        if not column.suggests("level") and not find_level_unit(column.unit):
            return None
        text, unit = text[named.end() :], column.unit
    number = split_number(text, "," if "," in text else ".")
    if number is None or (number[1] and not find_level_unit(number[1])):
        return None
    return number[0], number[1] or unit, len(re.sub(r"^[^.,]*", "", text))


def _with_fixes(epochs: Iterator[_LoggedEpoch]) -> Iterator[_LoggedEpoch]:
    decoder = NmeaDecoder()
    for epoch in epochs:
        found = decoder.feed("".join(f"{text}\n" for text in epoch.text).encode()) + decoder.flush()
        epoch.fix = next((f for f in found if isinstance(f, Fix) and not f.estimated), None)
        yield epoch


def _add(log: LevelLog, epoch: _LoggedEpoch, following: Fix | None) -> None:
    start = _numbers(epoch.fix)
    step = _numbers(following) - start
    step[1] = (step[1] + 180) % 360 - 180
    for index, (line, level, beside) in enumerate(epoch.levels):
        place = start
        near = 0 < step[0] <= LONGEST_FIX_INTERVAL_S
        if index and (near or not beside):
            place = start + step * (index / len(epoch.levels) if near else np.nan)
        log.lines.append(line)
        log.levels.append(level)
        for values, value in zip((log.utc_s, log.lon, log.lat), place.tolist(), strict=True):
            values.append(value)


def _numbers(fix: Fix | None) -> np.ndarray:
    return np.array([fix.utc_s, fix.lon, fix.lat] if fix else [None] * 3, dtype=float)
