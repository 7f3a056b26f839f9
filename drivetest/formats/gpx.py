"""GPX 1.0 and 1.1: reading a recorded track, and writing tracks and waypoints for a navigator."""

import logging
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree
from xml.parsers import expat

from drivetest.common.errors import InputError
from drivetest.common.files import written_aside
from drivetest.common.language import _
from drivetest.formats.fixes import Fix
from drivetest.formats.text import as_utf8, read_bytes

MAX_BYTES = 200_000_000
MAX_DEPTH = 32
NAMESPACE = "http://www.topografix.com/GPX/1/1"

_POINTS = ("trkpt", "rtept", "wpt")  # by preference
_CUT_OFF = ("no element found", "unclosed token", "partial character", "unclosed CDATA section")
_NOT_IN_XML = re.compile("[^\t\n\r -\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


class Waypoint(NamedTuple):
    lon: float
    lat: float
    name: str
    description: str = ""


class GpxTrack(NamedTuple):
    name: str
    lon_lat: Sequence[Sequence[float]]
    description: str = ""


def is_gpx(head: bytes) -> bool:
    return bool(re.search(rb"<(\w+:)?gpx[\s>]|<!DOCTYPE gpx", head, re.IGNORECASE))


def read_gpx(path: Path) -> list[Fix]:
    """The track points; where there are none, the route points or the waypoints."""
    content = as_utf8(read_bytes(path, MAX_BYTES)).rstrip(b"\0\x1a")
    # It is UTF-8 by now, whatever it declares.
    content = re.sub(rb"\A(\s*)<\?xml[^>]*>", rb"\1", content, count=1)
    reader = _Reader(path)
    try:
        reader.parser.Parse(content, True)
    except expat.ExpatError as error:
        reason = expat.errors.messages[error.code]
        if reason not in _CUT_OFF:
            raise InputError(
                _(
                    "{file}, line {line} is not well-formed GPX: {reason}. Export it again.",
                    file=path,
                    line=error.lineno,
                    reason=reason,
                )
            ) from None
        reader.warn(_("{file} is cut off. It is read as far as it goes.", file=path))
    if reader.bad_lines:
        reader.warn(
            _(
                "{file}: {count} points have no readable position or time and are left out, "
                "the first in line {line}.",
                file=path,
                count=len(reader.bad_lines),
                line=reader.bad_lines[0],
            )
        )
    return next(filter(None, reader.fixes.values()), [])


class _Reader:
    warn = staticmethod(logging.getLogger(__name__).warning)

    def __init__(self, path: Path) -> None:
        self.fixes: dict[str, list[Fix]] = {name: [] for name in _POINTS}
        self.bad_lines: list[int] = []
        self._path = path
        self._depth = 0
        self._point: dict[str, str] = {}
        self._text = ""
        self.parser = expat.ParserCreate("utf-8")
        self.parser.buffer_text = True
        self.parser.StartElementHandler = self._start
        self.parser.EndElementHandler = self._end
        self.parser.CharacterDataHandler = self._characters
        self.parser.EntityDeclHandler = self._refuse

    def _refuse(self, *_details: object) -> None:
        raise InputError(
            _(
                "{file}, line {line}: GPX needs no XML entities, nor more than {depth} levels of "
                "nesting, so neither is read. Export it again.",
                file=self._path,
                line=self.parser.CurrentLineNumber,
                depth=MAX_DEPTH,
            )
        )

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        self._text = ""
        if self._depth > MAX_DEPTH:
            self._refuse()
        if tag.rpartition(":")[2].lower() in _POINTS:
            self._point = {name.lower(): value for name, value in attributes.items()}

    def _characters(self, text: str) -> None:
        self._text = (self._text + text).lstrip()[:100]

    def _end(self, tag: str) -> None:
        self._depth -= 1
        name = tag.rpartition(":")[2].lower()
        if name not in _POINTS:
            if name in ("time", "speed", "fix"):
                self._point.setdefault(name, self._text.strip())
        elif self._point.get("fix") != "none":
            try:
                self.fixes[name].append(_fix(self._point))
            except (KeyError, ValueError, OverflowError):
                self.bad_lines.append(self.parser.CurrentLineNumber)


def _fix(point: Mapping[str, str]) -> Fix:
    lon, lat = (float(point[name].replace(",", ".")) for name in ("lon", "lat"))
    if not (abs(lon) <= 180 and abs(lat) <= 90) or lon == lat == 0:
        raise ValueError
    utc_s = None
    if point.get("time"):
        moment = datetime.fromisoformat(point["time"].upper())
        utc_s = (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
        if not 1970 <= moment.year < 2200:
            raise ValueError
    try:
        speed_ms = float(point.get("speed", "nan").replace(",", "."))
    except ValueError:
        speed_ms = math.nan
    return Fix(utc_s, lon, lat, speed_ms if 0 <= speed_ms < math.inf else None)


def write_gpx(
    path: Path, *, tracks: Iterable[GpxTrack] = (), waypoints: Iterable[Waypoint] = ()
) -> None:
    root = ElementTree.Element("gpx", version="1.1", creator="drivetest", xmlns=NAMESPACE)
    for waypoint in waypoints:
        _describe(_place(root, "wpt", waypoint.lon, waypoint.lat), waypoint)
    for line in tracks:
        track = ElementTree.SubElement(root, "trk")
        _describe(track, line)
        segment = ElementTree.SubElement(track, "trkseg")
        for lon, lat, *_height in line.lon_lat:
            _place(segment, "trkpt", lon, lat)
    ElementTree.indent(root, " ")
    with written_aside(path) as aside:
        ElementTree.ElementTree(root).write(aside, encoding="UTF-8", xml_declaration=True)


def _place(parent: ElementTree.Element, tag: str, lon: float, lat: float) -> ElementTree.Element:
    lon = (round(lon, 7) + 180) % 360 - 180  # the schema allows −180 but not 180
    return ElementTree.SubElement(parent, tag, lat=f"{lat:.7f}", lon=f"{lon:.7f}")


def _describe(element: ElementTree.Element, what: Waypoint | GpxTrack) -> None:
    for tag, text in (("name", what.name), ("desc", what.description)):
        if text:
            ElementTree.SubElement(element, tag).text = _NOT_IN_XML.sub("", text)
