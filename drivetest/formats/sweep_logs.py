"""The logs of rtl_power and hackrf_sweep: a line for each hop, and several hops to a sweep."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.formats.left_out import LeftOut
from drivetest.formats.tables.cells import clean, is_blank
from drivetest.formats.tables.lines import is_filler, split
from drivetest.formats.tables.moments import DAY_NS, readings_of, split_moment, unknown_order
from drivetest.formats.tables.source import decoded_lines
from drivetest.formats.text import Advance, text_blocks
from drivetest.method.arrays import Floats

MAX_POINTS = 10_000_000  # of one sweep

# date, time, lowest Hz, highest Hz, Hz a bin, samples, dB, dB, …
_START = (
    r'^"?(\d{1,4}[-/.]\d\d?[-/.]\d{1,4})"?([,;\t]) *"? *(\d\d?:\d\d:\d\d[.,]?\d*)"?\2'
    r'(?:[ "]*\d{4,}(?:[.,]\d+)??"?\2){2}[ "]*\d+(?:[.,]\d+)??"?\2[ "]*\d+"?\2'
)
_HOP = re.compile(_START)
_ANY_HOP = re.compile(_START.encode(), re.MULTILINE)


@dataclass(frozen=True)
class LoggedSweep:
    """Bin i reaches from frequency_hz[i] up to frequency_hz[i] + width_hz."""

    line: int
    local_ns: int  # both programs write the computer's local time, with no zone
    frequency_hz: Floats
    width_hz: float
    levels: Floats  # uncalibrated dB; NaN where the program had no value


@dataclass(frozen=True)
class _Hop:
    line: int
    local_ns: int
    low_hz: float
    width_hz: float
    levels: Floats


def is_sweep_log(head: bytes) -> bool:
    head = head.removeprefix(b"\xef\xbb\xbf").replace(b"\r", b"\n")
    match = _ANY_HOP.search(head)
    if not match:
        return False
    # A drive may start its rows with a date, a time and two long numbers too.
    cells = (
        head[match.start() :].split(b"\n", 1)[0].decode("ascii", "replace").split(match[2].decode())
    )
    low_hz, high_hz, width_hz = _numbers(cells[2:5])
    bins = (high_hz - low_hz) / width_hz if width_hz > 0 else 0
    return bool(bins > 0.5 and (abs(len(cells) - 6 - bins) < 4 or len(cells) > 1000))


def read_sweep_log(
    path: Path, left_out: LeftOut, date_order: str | None = None, advance: Advance | None = None
) -> Iterator[LoggedSweep]:
    """A sweep ends where one of its hops comes again. hackrf_sweep writes them out of order."""
    hops: dict[float, _Hop] = {}
    points = 0
    for hop in _hops(path, left_out, date_order, advance):
        if hop.low_hz in hops:
            yield _joined(hops)
            hops, points = {}, 0
        hops[hop.low_hz] = hop
        points += len(hop.levels)
        if points > MAX_POINTS:
            raise InputError(
                _(
                    "{file} has a sweep of more than {most} points. Record it with wider bins.",
                    file=path,
                    most=MAX_POINTS,
                )
            )
    if hops:
        yield _joined(hops)


def _joined(hops: dict[float, _Hop]) -> LoggedSweep:
    first = next(iter(hops.values()))
    ordered = [hops[low_hz] for low_hz in sorted(hops)]
    frequency_hz = np.concatenate(
        [hop.low_hz + hop.width_hz * np.arange(len(hop.levels)) for hop in ordered]
    )
    levels = np.concatenate([hop.levels for hop in ordered])
    if (np.diff(frequency_hz) <= 0).any():  # hops that overlap
        frequency_hz, index = np.unique(frequency_hz, return_index=True)
        levels = levels[index]
    return LoggedSweep(first.line, first.local_ns, frequency_hz, first.width_hz, levels)


def _hops(
    path: Path, left_out: LeftOut, date_order: str | None, advance: Advance | None
) -> Iterator[_Hop]:
    number, decimals = 0, 0
    for block in text_blocks(path, advance):
        for line in decoded_lines(block):
            number += 1
            match = _HOP.match(line)
            if not match:
                if not is_filler(line) and line[0].isdigit():
                    left_out.add("cells", [number])
                continue
            cells = split(line.rstrip(match[2] + " "), match[2])
            ending = len(cells[-1].replace(",", ".").partition(".")[2])
            if not block.endswith((b"\n", b"\r")) and ending < decimals:
                cells.pop()
            decimals = ending
            values = _numbers(cells[2:])
            low_hz, high_hz, width_hz = values[:3]
            # rtl_power ends each line with its last level once more.
            bins = (high_hz - low_hz) / width_hz if width_hz > 0 else 0
            bins = round(bins) if 0.5 < bins < MAX_POINTS else 0
            local_ns = _local_ns(path, match[1], match[3], date_order)
            if not bins or local_ns is None or len(values) > bins * 1.01 + 8:
                left_out.add("cells", [number])
                continue
            if len(values) - 4 < bins * 0.99:
                left_out.add("cut_off", [number])
            if len(levels := values[4 : 4 + bins]):
                yield _Hop(number, local_ns, low_hz, width_hz, levels)


def _numbers(cells: list[str]) -> Floats:
    try:
        values = np.array(cells, dtype=float)
    except ValueError:
        values = np.array([_number(clean(cell).strip('"')) for cell in cells])
    return np.where(np.isfinite(values), values, np.nan)


def _number(text: str) -> float:
    try:
        return np.nan if is_blank(text) else float(text.replace(",", "."))
    except ValueError:
        return np.nan


def _local_ns(path: Path, date: str, clock: str, order: str | None) -> int | None:
    days, moment = readings_of(date), split_moment(clock)
    if order is None and len(set(days.values())) > 1:
        raise unknown_order(path, date, days)
    day = days.get(order) if order else next(iter(days.values()), None)
    if day is None or moment is None or moment.clock_ns is None:
        return None
    return day * DAY_NS + moment.clock_ns
