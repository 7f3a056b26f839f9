"""A vehicle's track from any file that holds one: NMEA, GPX or a table."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from drivetest.common.language import N_
from drivetest.formats.fixes import Fix
from drivetest.formats.gpx import is_gpx, read_gpx
from drivetest.formats.left_out import LeftOut
from drivetest.formats.nmea import decode_nmea
from drivetest.formats.tables.source import file_and_sheet
from drivetest.formats.text import first_bytes, read_bytes

if TYPE_CHECKING:
    from drivetest.formats.tables.times import TimeHints

MAX_NMEA_BYTES = 500_000_000

_SENTENCE = re.compile(rb"\$[A-Z]{2}(?:RMC|GGA|GNS|GLL|GSV|GSA|VTG|ZDA|TXT),")


@dataclass(frozen=True)
class Track:
    format: str
    fixes: list[Fix]
    left_out: LeftOut = field(default_factory=LeftOut)
    zone_assumed: bool = False  # its times name no zone, and were taken for UTC


def is_nmea(head: bytes) -> bool:
    return bool(_SENTENCE.search(head)) and not head.startswith((b"PK\x03\x04", b"PAR1"))


def read_track(path: Path, hints: "TimeHints | None" = None, crs: str | None = None) -> Track:
    """The fixes in file order. `hints` and `crs` are for a table, which may not state either."""
    head = first_bytes(file_and_sheet(path)[0])
    if is_gpx(head):
        return Track("GPX", read_gpx(path))
    if not is_nmea(head):
        from drivetest.formats.tables.fixes import read_fixes  # Arrow takes long to import

        return Track(N_("table"), *read_fixes(path, hints, crs))
    log = decode_nmea(read_bytes(path, MAX_NMEA_BYTES))
    left_out = LeftOut()
    for reason, count in log.dropped.items():
        left_out.add(reason, (), count)
    return Track("NMEA", log.fixes, left_out)
