"""From a file's rows to the journal's records: what each procedure needs of a row."""

import logging
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.formats.local_time import NO_TIME
from drivetest.formats.text import Advance
from drivetest.importer.joining import TrackJoin
from drivetest.importer.labels import UNREADABLE
from drivetest.importer.levels import placeholders
from drivetest.importer.source import Rows, Source, constant
from drivetest.method.arrays import Bools
from drivetest.method.field import HIGHEST_HZ, LOWEST_HZ
from drivetest.store.journal import Sweep
from drivetest.survey.traits import Traits

_log = logging.getLogger(__name__)


def check_source(source: Source, traits: Traits, join: TrackJoin | None) -> None:
    """Refuse a file that lacks what the procedure needs, and warn of what is assumed."""
    if traits.moving and not (source.placed or join):
        raise InputError(
            _(
                "{file} has no positions. Name its columns with --lat and --lon, or give a "
                "--track. If it is no drive, add --procedure fixed, portable, noise or site.",
                file=source.path,
            )
        )
    dated = source.dated or bool(join and join.dated)
    if (join or traits.needs_dates) and not source.timed:
        raise InputError(
            _(
                "{file} has no times, which are needed. Name their column with --time.",
                file=source.path,
            )
        )
    if source.timed and not dated:
        message = _(
            "The times in {file} have no date. Give it with --start, such as --start 2024-06-15.",
            file=source.path,
        )
        if traits.needs_dates:
            raise InputError(message)
        _log.warning(message + " " + _("Until then they only give the order of the rows."))
    elif source.timed and source.zone_assumed:
        _log.warning(
            _(
                "The times in {file} name no zone, and are taken for UTC. "
                "If they are local, add --timezone, such as --timezone Asia/Shanghai.",
                file=source.path,
            )
        )


def screened_rows(
    source: Source,
    traits: Traits,
    unit: str | None,
    join: TrackJoin | None,
    advance: Advance | None,
) -> Iterator[Rows]:
    """The rows that can be used. The others are counted in the source's `left_out`."""
    flags, drive = source.flags, traits.moving
    needs_time = source.timed and (traits.in_time_order or bool(join))
    for rows in source.rows(traits, advance):
        no_time = rows.time_ns == NO_TIME
        if offset_ns := flags.time_offset_ns:
            rows = replace(rows, time_ns=np.where(no_time, NO_TIME, rows.time_ns + offset_ns))
        if join:
            rows, outside = join.placed(rows, source)
            unplaced = {"outside_track": outside, "track_gap": np.isnan(rows.lon) & ~no_time}
        else:
            zero = (rows.lon == 0) & (rows.lat == 0)
            unplaced = {"no_position": np.isnan(rows.lon), "zero_position": zero}
            if zero.any():
                lon, lat = (np.where(zero, np.nan, values) for values in (rows.lon, rows.lat))
                rows = replace(rows, lon=lon, lat=lat)
        keep = source.left_out.screen(
            rows.lines,
            **_frequency_faults(rows, flags.frequency_hz),
            no_level=np.isnan(rows.reading),
            placeholder=placeholders(rows.reading, unit, flags.missing),
            **(unplaced if drive else {}),
            no_time=no_time if needs_time else None,
            label=rows.label == UNREADABLE,
        )
        if not source.dated and not (join and join.dated):
            rows = replace(rows, time_ns=constant(NO_TIME, len(rows)))
        if keep.any():
            yield rows.where(keep)
    if join:
        join.finish(source)


def _frequency_faults(rows: Rows, wanted_hz: int | None) -> dict[str, Bools]:
    frequency_hz = rows.frequency_hz
    low_hz, high_hz = frequency_hz.min(initial=np.inf), frequency_hz.max(initial=-np.inf)
    if LOWEST_HZ <= low_hz <= high_hz <= HIGHEST_HZ and (
        not wanted_hz or low_hz == high_hz == wanted_hz
    ):
        return {}
    faults = {
        "no_frequency": np.isnan(frequency_hz),
        "frequency_range": (frequency_hz < LOWEST_HZ - 0.5) | (frequency_hz > HIGHEST_HZ + 0.5),
    }
    return faults | ({"other_frequency": abs(frequency_hz - wanted_hz) > 0.5} if wanted_hz else {})


def screened_sweeps(source: Source, traits: Traits, advance: Advance | None) -> Iterator[Sweep]:
    """Sweeps without their points outside the method's range."""
    offset_ns = source.flags.time_offset_ns
    for sweep in source.sweeps(traits, advance):
        frequency_hz = sweep.frequency_hz
        first, end = np.searchsorted(frequency_hz, [LOWEST_HZ - 0.5, HIGHEST_HZ + 0.5])
        source.left_out.add("frequency_range", (), len(frequency_hz) - int(end - first))
        if np.isfinite(sweep.levels[first:end]).any():
            yield replace(
                sweep,
                time_ns=sweep.time_ns + offset_ns * (sweep.time_ns != NO_TIME),
                start_hz=float(frequency_hz[first]),
                levels=sweep.levels[first:end],
                uneven_hz=None if sweep.uneven_hz is None else sweep.uneven_hz[first:end],
            )
