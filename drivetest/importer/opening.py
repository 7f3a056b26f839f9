"""Telling a file's format by its content, and opening it as a source of levels."""

from pathlib import Path

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.formats.gpx import is_gpx
from drivetest.formats.nmea_levels import has_levels
from drivetest.formats.sweep_logs import is_sweep_log
from drivetest.formats.tables.source import file_and_sheet
from drivetest.formats.text import first_bytes
from drivetest.formats.tracks import is_nmea
from drivetest.importer.flags import Flags
from drivetest.importer.log_sources import NmeaSource, SweepLogSource
from drivetest.importer.source import Source
from drivetest.importer.table_source import TableSource
from drivetest.survey.model import Survey


def head_of(path: Path) -> bytes:
    return first_bytes(file_and_sheet(path)[0])


def is_bare_track(head: bytes) -> bool:
    return is_gpx(head) or (is_nmea(head) and not has_levels(head))


def open_source(path: Path, flags: Flags, survey: Survey) -> Source:
    head = head_of(path)
    if is_bare_track(head):
        raise InputError(
            _(
                "{file} is a track with no levels. Import the file of levels, "
                "and give this one as its --track.",
                file=path,
            )
        )
    if is_nmea(head):
        return NmeaSource(path, flags, survey)
    if is_sweep_log(head):
        return SweepLogSource(path, flags, survey)
    return TableSource(path, flags, survey)
