"""An analyser's traces in a table: knowing one, choosing among several, and their settings."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.formats.tables.cells import split_number
from drivetest.formats.tables.columns import Column, fold_name, hertz_in
from drivetest.formats.tables.large import LargeTable
from drivetest.formats.tables.stacks import StackedTable, named_part, several_parts, titles
from drivetest.importer.flags import Flags
from drivetest.importer.levels import LevelColumn, sample_numbers
from drivetest.store.events import Label

_LEAST_POINTS = 3
_LEAST_STEPS = 4  # of a sweep in one row; fewer columns are channels
_DETECTORS = {
    "peak": (
        "peak", "pk", "pos", "positive", "pospeak", "positivepeak", "maxpeak", "autopeak",
        "峰值", "正峰值",
    ),
    "average": ("average", "aver", "avg", "av", "videoaverage", "平均", "平均值"),
    "rms": ("rms", "均方根", "均方根值", "有效值"),
}  # fmt: skip
_SETTING_KEYS = {
    "bandwidth": (
        "rbw", "resbw", "resolutionbandwidth", "ifbw", "ifbandwidth", "bandwidth", "bw",
        "带宽", "测量带宽", "分辨率带宽", "中频带宽",
    ),
    "detector": ("detector", "det", "检波", "检波器", "检波方式"),
}  # fmt: skip
_LEAST_BARE_HZ = 1000  # a smaller number with no unit may be in kHz


def choose_trace(
    table: LargeTable, parts: list[StackedTable], flags: Flags
) -> tuple[StackedTable, list[str]]:
    """That of --level or --polarisation; or else the first, with a warning."""
    wanted = flags.level or ""
    if part := named_part(parts, wanted) or named_part(parts, flags.label.get("polarisation", "")):
        return part, []
    columns = {"", *(fold_name(name) for c in table.columns for name in (c.name, c.heading))}
    is_column = wanted.isdigit() or fold_name(wanted) in columns
    if not is_column or any(each.polarisation for each in parts):
        raise several_parts(table.path, parts, _("Choose one with --level."))
    warning = _(
        "{file} holds several traces: {names}. The first is taken; choose another with --level.",
        file=table.path,
        names=titles(parts),
    )
    return parts[0], [warning]


def is_sweep(levels: list[LevelColumn]) -> bool:
    """Whether the columns' frequencies go in even steps."""
    steps_hz = np.diff(np.sort([level.frequency_hz or np.nan for level in levels]))
    return len(steps_hz) >= _LEAST_STEPS and bool(0 < steps_hz.max() < 1.1 * steps_hz.min())


def trace_axis(table: LargeTable, named: Column | None) -> tuple[Column | None, bool]:
    """The frequency column, and whether the table is a trace. With no header it is the first."""
    column = named or (table.columns[0] if not table.columns[0].heading else None)
    if column is None or len(table.columns) < 2:
        return named, False
    values = [number for number, _unit in sample_numbers(table, column)]
    rising = len(values) >= _LEAST_POINTS and np.mean(np.diff(values) > 0) > 0.6
    return (column, True) if rising else (named, False)


def analyser_label(settings: dict[str, str]) -> Label:
    label: Label = {}
    width = split_number(settings.get("rbw") or settings.get("resolutionbandwidth", ""), ".")
    if width and width[0] > 0:
        label["bandwidth_hz"] = width[0] * (hertz_in(width[1]) or 1.0)
    if word := fold_name(settings.get("detector", ""))[:40]:
        label["detector"] = next((name for name, ways in _DETECTORS.items() if word in ways), word)
    return label


def setting_columns(columns: list[Column]) -> dict[str, Column]:
    """Those that give each row's bandwidth and detector."""
    return {
        role: column
        for role, keys in _SETTING_KEYS.items()
        for column in reversed(columns)
        if column.key in keys
    }


def setting_readers(
    path: Path, columns: dict[str, Column]
) -> dict[str, Callable[[str], Label | None]]:
    """By role: what a cell adds to its row's label."""
    return {
        role: partial(_bandwidth, path, column) if role == "bandwidth" else _detector
        for role, column in columns.items()
    }


def _detector(text: str) -> Label:
    return analyser_label({"detector": text})


def _bandwidth(path: Path, column: Column, text: str) -> Label:
    number, unit = split_number(text, "," if "," in text else ".") or (0, "")
    bare_hz = None if number < _LEAST_BARE_HZ else 1.0
    scale_hz = hertz_in(unit or column.unit) if unit or column.unit else bare_hz
    if not scale_hz or not 0 < number < np.inf:
        raise InputError(
            _(
                '{file}: "{text}" in the column "{column}" is not a bandwidth with a unit. Write '
                "it like 10 kHz, put the unit in the heading, or give --bandwidth.",
                file=path,
                text=text[:40],
                column=column.title,
            )
        )
    return {"bandwidth_hz": number * scale_hz}
