"""Telling what kind of file it is, and showing tracks and calibration tables."""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from drivetest.common.errors import InputError
from drivetest.common.files import written_aside
from drivetest.common.language import _
from drivetest.common.quantities import format_frequency
from drivetest.formats.calibration import KINDS, UNITS, read_curve_file
from drivetest.formats.fixes import track_length_m
from drivetest.formats.local_time import iso_time
from drivetest.formats.sweep_logs import is_sweep_log
from drivetest.formats.tables.columns import Column, with_role
from drivetest.formats.tables.large import LargeTable
from drivetest.formats.touchstone import is_touchstone
from drivetest.formats.tracks import is_nmea, read_track
from drivetest.importer.flags import Flags
from drivetest.importer.frequencies import sample_numbers
from drivetest.importer.inspection.levels import inspect_levels
from drivetest.importer.inspection.result import Inspection
from drivetest.importer.opening import head_of, is_bare_track
from drivetest.method.field import antenna_factor_db_m

CURVE_KINDS = {"antenna": ("factor", "gain"), "cable": ("loss", "amplifier")}
_SHOWN_POINTS = 40


def inspect_file(
    path: Path, kind: str | None, at_hz: float | None, flags: Flags, out: Path | None
) -> Inspection:
    if out and (
        out.suffix.lower() != ".csv" or (out.exists() and path.exists() and out.samefile(path))
    ):
        raise InputError(_("--out: name a .csv file, and not the one that is inspected."))
    kind = kind or _likely_kind(path)
    if kind == "track":
        found = _track(path, flags)
    elif kind in ("drive", "spectrum"):
        found = inspect_levels(path, kind, at_hz, flags)
    else:
        found = _curve(path, CURVE_KINDS.get(kind, tuple(KINDS)), at_hz)
    if out:
        out.parent.mkdir(parents=True, exist_ok=True)
        with written_aside(out) as aside, aside.open("w", encoding="utf-8", newline="") as file:
            csv.writer(file, lineterminator="\n").writerows(chain([found.header], found.rows))
    return found


def _likely_kind(path: Path) -> str:
    head = head_of(path)
    if is_bare_track(head):
        return "track"
    if is_nmea(head):
        return "drive"
    if is_sweep_log(head):
        return "spectrum"
    if is_touchstone(path, head):
        return "curve"
    table = LargeTable(path)

    def has(*roles: str) -> bool:
        return any(with_role(table.columns, role) for role in roles)

    in_level_unit = any(re.match("dbm$|dbuv|dbmv", column.unit) for column in table.columns)
    if has("lat", "x"):
        return "drive" if has("level") or in_level_unit or _has_unknown(table.columns) else "track"
    if has("time", "date", "point", "position") or ":" in "".join(
        table.sample(table.columns[0])[:1]
    ):
        return "drive"
    above = " ".join(table.preamble).lower()
    if re.search("transducer|amplitude correction", above) or has(
        "factor", "gain", "loss", "limit"
    ):
        return "curve"
    if has("level") or in_level_unit or re.search(r"rbw|dbm\b|dbuv\b|sweep", above):
        return "spectrum"
    # With no word to go by: an analyser's floor lies far below any loss or gain.
    values = (
        [number for number, _unit in sample_numbers(table, table.columns[1])]
        if len(table.columns) > 1
        else []
    )
    return "spectrum" if values and np.median(values) < -50 else "curve"


def _has_unknown(columns: Sequence[Column]) -> bool:
    of_a_track = re.compile(
        "^(t|alt|ele|course|head|bear|[hvp]dop|sat|acc|fix|qual|dist|海拔|高程|航向)"
    )
    return any(not column.is_known and not of_a_track.match(column.key) for column in columns)


def _track(path: Path, flags: Flags) -> Inspection:
    track = read_track(path, flags.times, flags.crs)
    fixes = track.fixes

    def time_text(index: int) -> str:
        fix = fixes[index]
        text = "" if fix.utc_s is None else iso_time(round(fix.utc_s * 1e6) * 1000)
        return text if fix.dated else text[11:]

    length_m = track_length_m(fixes)
    facts: dict[str, Any] = {"kind": "track", "format": track.format, "fixes": len(fixes)}
    facts |= {"length_m": length_m, "left_out": track.left_out.as_json()}
    lines = [
        _(
            "{file}: a track ({format}) with {count} fixes, {length:.0f} m long",
            file=path,
            format=_(track.format),
            count=len(fixes),
            length=length_m,
        )
    ]
    if fixes:
        facts |= {"start": time_text(0) or None, "end": time_text(-1) or None}
        for word, index in ((_("first"), 0), (_("last"), -1)):
            place = f"{fixes[index].lat:.6f}, {fixes[index].lon:.6f}"
            lines.append(f"  {word}: {place} {time_text(index)}".rstrip())
    lines += (f"  {sentence}" for sentence in track.left_out.sentences())
    rows = (
        (
            time_text(n),
            f"{f.lat:.9f}",
            f"{f.lon:.9f}",
            "" if f.speed_ms is None else f"{f.speed_ms:.3f}",
        )
        for n, f in enumerate(fixes)
    )
    return Inspection(facts, lines, ("time", "lat", "lon", "speed_ms"), rows)


def _curve(path: Path, kinds: tuple[str, ...], at_hz: float | None) -> Inspection:
    found = read_curve_file(path, kinds)
    if found.kind is None and (len(kinds) == 2 or max(found.curve.value_db) <= 0):
        # A table that does not say: the usual kind, and a loss if nothing in it is above zero.
        found = read_curve_file(path, kinds[:1] if len(kinds) == 2 else ("loss",))
    curve, kind = found.curve, found.kind
    unit = UNITS.get(kind or "", "dB")
    points = list(zip(curve.frequency_hz, curve.value_db, strict=True))
    family = next((name for name, own in CURVE_KINDS.items() if kind in own), "calibration")
    facts: dict[str, Any] = {"kind": family, "quantity": kind, "unit": unit, "points": len(points)}
    facts |= {"from_hz": points[0][0], "to_hz": points[-1][0], "nominal": curve.nominal}
    lines = [
        _(
            "{file}: {quantity} in {unit}, {count} points from {low} to {high}",
            file=path,
            quantity=_(KINDS[kind]) if kind else _("values"),
            unit=unit,
            count=len(points),
            low=format_frequency(points[0][0]),
            high=format_frequency(points[-1][0]),
        ),
        *([_("It is nominal: computed for a type, not measured.")] if curve.nominal else []),
        *_curve_lines(points),
    ]
    if at_hz is not None:
        facts |= {"frequency_hz": at_hz, "value_db": (value_db := curve.value_at(at_hz))}
        lines.append(
            f"{_('At {frequency}', frequency=format_frequency(at_hz))}: {value_db:.3f} {unit}"
        )
        if kind == "gain":
            facts["antenna_factor_db_m"] = factor = antenna_factor_db_m(value_db, at_hz)
            lines[-1] += f" ({_(KINDS['factor'])} {factor:.3f} dB/m)"
    name = {"factor": "antenna_factor_db/m", "gain": "gain_dbi", "amplifier": "amplifier_gain_db"}
    return Inspection(
        facts, lines, ("frequency_hz", name.get(kind or "", f"{kind or 'value'}_db")), points
    )


def _curve_lines(points: list[tuple[float, float]]) -> Iterator[str]:
    shown = np.unique(np.linspace(0, len(points) - 1, _SHOWN_POINTS).round().astype(int))
    yield from (f"  {format_frequency(points[n][0]):>16} {points[n][1]:9.3f}" for n in shown)
    if len(shown) < len(points):
        yield "  " + _("These are {shown} of the points; --out writes all.", shown=len(shown))
