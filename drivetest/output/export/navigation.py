"""GPX for a navigation device: what to drive again, and the notes."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import shapely

from drivetest.common.language import _
from drivetest.common.quantities import format_frequency
from drivetest.formats.gpx import Line, Waypoint, write_gpx
from drivetest.method.flags import MEANINGS, parse_flags
from drivetest.output.export.layers import Layer
from drivetest.output.export.shapes import LINE, POINT


def write_navigation(path: Path, layers: Iterable[Layer]) -> None:
    """Points become waypoints, and lines and outlines become tracks."""
    tracks, waypoints = [], []
    for layer in layers:
        rows = zip(layer.table.to_pylist(), layer.labels(), layer.each_shape(), strict=True)
        for number, (row, label, shape) in enumerate(rows, 1):
            name, about = label or f"{layer.title} {number}", layer.description
            if layer.name == "redrive":
                name, reasons = _redrive_words(row, number)
                about = "; ".join(filter(None, (reasons, about)))
            parts = shapely.get_parts(shape)
            for part in parts:
                dimension = shapely.get_dimensions(part)
                places = shapely.get_coordinates(part if dimension <= LINE else part.exterior)
                if dimension != POINT:
                    tracks.append(Line(name, places.tolist(), about))
                # A device leads to a waypoint, and only draws a track.
                if dimension == POINT or (layer.name == "redrive" and part is parts[0]):
                    waypoints.append(Waypoint(places[0, 0], places[0, 1], name, about))
    write_gpx(path, tracks=tracks, waypoints=dict.fromkeys(waypoints))


def _redrive_words(row: dict[str, Any], number: int) -> tuple[str, str]:
    name = f"{number}: {format_frequency(row['frequency_hz'])}, {row['length_m']:.0f} m"
    reasons = "; ".join(_(MEANINGS[flag]) for flag in parse_flags(row["reasons"]))
    return name, f"{reasons} ({row['reasons']})"
