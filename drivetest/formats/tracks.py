"""A vehicle's track from any file that holds one: NMEA, GPX or a table."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

from drivetest.common.errors import InputError
from drivetest.common.language import N_, _
from drivetest.formats.fixes import Fix
from drivetest.formats.gpx import is_gpx, read_gpx
from drivetest.formats.left_out import LeftOut
from drivetest.formats.nmea import decode_nmea
from drivetest.formats.tables.columns import fold_name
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
    """The fixes in file order. `hints` are for the times of a table."""
    head = first_bytes(file_and_sheet(path)[0])
    if is_gpx(head):
        return Track("GPX", _in_wgs84(path, read_gpx(path), crs))
    if not is_nmea(head):
        from drivetest.formats.tables.fixes import read_fixes  # Arrow takes long to import

        return Track(N_("table"), *read_fixes(path, hints, crs))
    refuse_crs(path, crs)
    log = decode_nmea(read_bytes(path, MAX_NMEA_BYTES))
    left_out = LeftOut()
    for reason, count in log.dropped.items():
        left_out.add(reason, (), count)
    return Track("NMEA", log.fixes, left_out)


def refuse_crs(path: Path, crs: str | None) -> None:
    if crs and fold_name(crs) not in ("4326", "epsg4326", "wgs84", "cgcs2000"):
        raise InputError(_("{file} is in WGS 84 by its format. Leave out --crs.", file=path))


def _in_wgs84(path: Path, fixes: list[Fix], crs: str | None) -> list[Fix]:
    """Some Chinese apps write GCJ-02 into GPX, against its definition."""
    if fold_name(crs or "") != "gcj02":
        refuse_crs(path, crs)
        return fixes
    from drivetest.formats.crs import gcj02_to_wgs84

    places = zip(*gcj02_to_wgs84([f.lon for f in fixes], [f.lat for f in fixes]), strict=True)
    return [replace(f, lon=float(x), lat=float(y)) for f, (x, y) in zip(fixes, places, strict=True)]
