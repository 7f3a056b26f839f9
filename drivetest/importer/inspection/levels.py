"""Showing files of levels: drives, time series and sweeps."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.common.progress import progress
from drivetest.common.quantities import format_frequency
from drivetest.formats.local_time import NO_TIME, iso_time
from drivetest.importer.flags import Flags
from drivetest.importer.inspection.result import Inspection
from drivetest.importer.opening import open_source
from drivetest.importer.result import FileResult, describe_frequencies
from drivetest.importer.screening import screened_rows
from drivetest.importer.source import Rows, Source
from drivetest.method.field import LOWEST_HZ
from drivetest.store.journal import Sweep
from drivetest.survey.model import Survey
from drivetest.survey.traits import TRAITS, FileShape, Traits, usual_procedure

_MOST_KEPT = 2_000_000  # levels behind the median; of more, every second, fourth …
# A file need not state its frequency to be looked at. This one stands in, and is never shown.
_STAND_IN_HZ = LOWEST_HZ + 1


def inspect_levels(path: Path, kind: str, at_hz: float | None, flags: Flags) -> Inspection:
    survey = Survey.model_validate({"channel": {"frequency": f"{_STAND_IN_HZ} Hz"}})
    source = open_source(path, flags, survey)
    with progress(_("Reading {file}", file=path.name)):
        if source.has_sweeps:
            return _spectrum(source, at_hz)
        return _drive(source, kind)


def _again(source: Source) -> Source:
    """A source is read once, and --out needs a second pass."""
    return open_source(source.path, source.flags, source.survey)


class _Spread:
    """The lowest, the median and the highest of many levels."""

    def __init__(self) -> None:
        self.count, self.low, self.high = 0, np.inf, -np.inf
        self.peak_hz = np.nan
        self._kept: list[np.ndarray] = []
        self._kept_count, self._every = 0, 1

    def add(self, levels: np.ndarray, frequency_hz: np.ndarray) -> None:
        known = np.isfinite(levels)
        if not known.any():
            return
        levels, frequency_hz = levels[known], frequency_hz[known]
        if levels.max() > self.high:
            self.high, self.peak_hz = _plain(levels.max()), float(frequency_hz[levels.argmax()])
        self.count, self.low = self.count + len(levels), min(self.low, _plain(levels.min()))
        self._kept.append(levels[:: self._every].copy())
        self._kept_count += len(self._kept[-1])
        if self._kept_count > _MOST_KEPT:
            self._kept, self._every = [np.concatenate(self._kept)[::2]], 2 * self._every
            self._kept_count = len(self._kept[0])

    def described(self, source: Source) -> tuple[dict[str, Any], list[str]]:
        if not self.count:
            reasons = "; ".join(source.left_out.sentences())
            raise InputError(
                _(
                    "{file} has no reading that can be used. {reasons}",
                    file=source.path,
                    reasons=reasons,
                )
            )
        median = _plain(np.median(np.concatenate(self._kept)))
        if source.chosen.get("frequency") == format_frequency(_STAND_IN_HZ):
            del source.chosen["frequency"]
        result = FileResult(source.path, source.format, source.chosen, self.count, source.left_out)
        facts = result.as_json() | {"unit": source.unit}
        facts |= {"min_level": self.low, "median_level": median, "max_level": self.high}
        levels = _(
            "Levels from {low:g} to {high:g}, median {median:g} ({unit})",
            low=self.low,
            high=self.high,
            median=median,
            unit=source.unit or _("the file names no unit"),
        )
        return facts, [*result.lines(), levels]


def _plain(value: Any) -> float:
    """19.13, although a sweep holds it as 19.1299991."""
    return float(str(value))


def _spectrum(source: Source, at_hz: float | None) -> Inspection:
    spread, sweeps, points = _Spread(), 0, 0
    low_hz, high_hz, at_level = np.inf, -np.inf, np.nan
    for sweep in source.sweeps(_traits("spectrum"), None):
        frequency_hz = sweep.frequency_hz
        spread.add(sweep.levels, frequency_hz)
        sweeps, points = sweeps + 1, max(points, len(frequency_hz))
        low_hz, high_hz = min(low_hz, frequency_hz[0]), max(high_hz, frequency_hz[-1])
        if at_hz is not None and frequency_hz[0] <= at_hz <= frequency_hz[-1]:
            at_level = np.fmax(at_level, _plain(sweep.levels[abs(frequency_hz - at_hz).argmin()]))
    facts, lines = spread.described(source)
    facts |= {"from_hz": low_hz, "to_hz": high_hz} | _peak(spread, sweeps, points, lines)
    lines.append(
        _(
            "Frequencies: {span}",
            span=describe_frequencies([round(low_hz), round(high_hz)], swept=True),
        )
    )
    if at_hz is not None:
        facts |= {"frequency_hz": at_hz, "value_db": at_level}
        lines.append(f"{_('At {frequency}', frequency=format_frequency(at_hz))}: {at_level:g}")
    rows = (row for sweep in _lazily(source) for row in _sweep_rows(sweep))
    return Inspection(facts, lines, ("time", "frequency_hz", _level_heading(source)), rows)


def _peak(spread: _Spread, sweeps: int, points: int, lines: list[str]) -> dict[str, Any]:
    lines.append(
        _(
            "{sweeps} sweeps of {points} points; the peak is {level:g} at {frequency}",
            sweeps=sweeps,
            points=points,
            level=spread.high,
            frequency=format_frequency(spread.peak_hz),
        )
    )
    counts = {"kind": "spectrum", "sweeps": sweeps, "points": points}
    return counts | {"peak_hz": spread.peak_hz, "peak_level": spread.high}


def _lazily(source: Source) -> Iterator[Sweep]:
    yield from _again(source).sweeps(_traits("spectrum"), None)


def _sweep_rows(sweep: Sweep) -> Iterator[tuple[str, str, str]]:
    time = _time_text(sweep.time_ns)
    for frequency_hz, level in zip(sweep.frequency_hz, sweep.levels, strict=True):
        yield time, f"{frequency_hz:.12g}", str(level) if np.isfinite(level) else ""


def _rows(source: Source) -> Iterator[Rows]:
    # A portable measurement asks nothing of a row but its level.
    traits = _traits("route" if source.placed else "positions")
    return screened_rows(source, traits, source.unit, None, None)


def _drive(source: Source, kind: str) -> Inspection:
    spread, counts = _Spread(), dict[int, int]()
    ends: list[tuple[int, float, float, float]] = []
    for rows in _rows(source):
        spread.add(rows.reading, rows.frequency_hz)
        for hz, count in zip(
            *np.unique(np.rint(rows.frequency_hz), return_counts=True), strict=True
        ):
            counts[int(hz)] = counts.get(int(hz), 0) + int(count)
        first, last = (
            (int(rows.time_ns[n]), rows.lat[n], rows.lon[n], rows.reading[n]) for n in (0, -1)
        )
        ends = [ends[0] if ends else first, last]
    facts, lines = spread.described(source)
    frequencies_hz = sorted(counts.keys() - {_STAND_IN_HZ})
    facts |= {"kind": "drive", "frequencies_hz": frequencies_hz}
    if frequencies_hz:
        lines.append(
            _("Frequencies: {span}", span=describe_frequencies(frequencies_hz, swept=False))
        )
        if kind == "spectrum" or source.shape() == "spectrum":
            facts |= _peak(spread, max(counts.values()), len(counts), lines)
    for key, word, (time_ns, lat, lon, level) in zip(
        ("first", "last"), (_("first"), _("last")), ends, strict=True
    ):
        facts[key] = {"time": _time_text(time_ns) or None, "lat": lat, "lon": lon, "level": level}
        place = "" if np.isnan(lat) else f"{lat:.6f}, {lon:.6f}"
        lines.append(
            f"{word}: " + "  ".join(filter(None, (_time_text(time_ns), place, f"{level:g}")))
        )
    header = ("time", "lat", "lon", "frequency_hz", _level_heading(source))
    return Inspection(facts, lines, header, _drive_rows(source))


def _drive_rows(source: Source) -> Iterator[list[str]]:
    for rows in _rows(_again(source)):
        stated_hz = np.where(rows.frequency_hz == _STAND_IN_HZ, np.nan, np.rint(rows.frequency_hz))
        columns = (rows.time_ns, rows.lat.round(9), rows.lon.round(9), stated_hz, rows.reading)
        for time_ns, *numbers in zip(*(column.tolist() for column in columns), strict=True):
            yield [_time_text(time_ns), *("" if n != n else f"{n:.15g}" for n in numbers)]


def _time_text(time_ns: int) -> str:
    return "" if time_ns == NO_TIME else iso_time(time_ns)


def _level_heading(source: Source) -> str:
    return f"level_{source.unit.lower().replace('dbuv/m', 'dbuvm')}" if source.unit else "level"


def _traits(shape: FileShape) -> Traits:
    return TRAITS[usual_procedure(shape)]
