"""GPX 1.0 and 1.1: reading a recorded track, and writing tracks and waypoints for a navigator."""

import re
from collections.abc import Iterable, Sequence
from datetime import tzinfo
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from drivetest.common.files import written_aside
from drivetest.formats.xml_files import Points, XmlReader, preferred

NAMESPACE = "http://www.topografix.com/GPX/1/1"

_POINTS = ("trkpt", "rtept", "wpt")  # by preference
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


def read_gpx(path: Path, zone: tzinfo | None = None) -> Points:
    """The track points; where there are none, the route points or the waypoints."""
    reader = _Reader(path, zone)
    reader.read()
    return preferred(path, list(reader.points.values()))


class _Reader(XmlReader):
    def __init__(self, path: Path, zone: tzinfo | None) -> None:
        super().__init__(path, "GPX")
        self.points = {name: Points(zone) for name in _POINTS}
        self._point: dict[str, str] = {}
        self._segment = 0

    def start(self, name: str, attributes: dict[str, str]) -> None:
        if name in _POINTS:
            self._point = {key.lower(): value for key, value in attributes.items()}
        elif name in ("trk", "trkseg", "rte"):
            self._segment += 1

    def end(self, name: str, text: str) -> None:
        if name in ("time", "speed", "fix"):
            self._point.setdefault(name, text[:100])
        elif name in _POINTS and self._point.get("fix") != "none":
            self.points[name].add(self._point, self._segment, self.line)


def write_gpx(
    path: Path, *, tracks: Iterable[GpxTrack] = (), waypoints: Iterable[Waypoint] = ()
) -> None:
    root = ElementTree.Element("gpx", version="1.1", creator="drivetest", xmlns=NAMESPACE)
    # Users report that Garmin's BaseCamp refuses a file without these.
    root.set("xmlns:xsi", "http://www.w3.org/2001/XMLSchema-instance")
    root.set("xsi:schemaLocation", f"{NAMESPACE} {NAMESPACE}/gpx.xsd")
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
