"""The track of a Garmin Training Center file, as sports watches and their apps write it."""

from datetime import tzinfo
from pathlib import Path

from drivetest.formats.xml_files import Points, XmlReader, preferred

_FIELDS = {"latitudedegrees": "lat", "longitudedegrees": "lon", "time": "time"}


def read_tcx(path: Path, zone: tzinfo | None = None) -> Points:
    reader = _Reader(path, zone)
    reader.read()
    return preferred(path, [reader.points])


class _Reader(XmlReader):
    def __init__(self, path: Path, zone: tzinfo | None) -> None:
        super().__init__(path, "TCX")
        self.points = Points(zone)
        self._point: dict[str, str] = {}
        self._segment, self._new_lap = 0, False

    def start(self, name: str, attributes: dict[str, str]) -> None:
        if name == "trackpoint":
            self._point = {}
        elif name == "lap":
            self._new_lap = True
        elif name == "track":  # a lap follows on from the last; a second track in it, on a pause
            self._segment += not self._new_lap
            self._new_lap = False
        elif name in ("activity", "course"):
            self._segment += 1

    def end(self, name: str, text: str) -> None:
        if name in _FIELDS:
            self._point[_FIELDS[name]] = text
        elif name == "trackpoint" and "lat" in self._point:  # others hold only a pulse
            self.points.add(self._point, self._segment, self.line)
