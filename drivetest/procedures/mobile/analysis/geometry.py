"""Lines as WKB. Each has a length, and none jumps round the globe at the 180th meridian."""

import struct
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from drivetest.method.arrays import Floats
from drivetest.method.geodesy import wrap_lon
from drivetest.store.tables import bytes_column, packed_column

_LINE, _MULTI_LINE = 2, 5
_HEAD = struct.Struct("<BII")  # little-endian, the kind of shape, the count of its members
_CENTIMETRE_DEG = 1e-7
_SAME_DEG = 1e-9


def bin_lines(lines: Floats) -> pa.Array:
    """A line for each row of vertices; null where they are not known."""
    count, vertices, _axes = lines.shape
    placed = np.asarray(np.isfinite(lines).all(axis=(1, 2)))
    if (np.ptp(lines[placed, :, 0], axis=1) > 180).any():
        return bytes_column([line_wkb([line]) for line in lines], pa.binary())
    layout = [("order", "u1"), ("kind", "<u4"), ("count", "<u4"), ("xy", "<f8", (vertices, 2))]
    wkb = np.empty(count, layout)
    wkb["order"], wkb["kind"], wkb["count"], wkb["xy"] = 1, _LINE, vertices, lines
    wkb["xy"][(lines == lines[:, :1]).all(axis=(1, 2)), -1, 1] += _CENTIMETRE_DEG
    return packed_column(wkb, placed)


def line_wkb(pieces: Sequence[Floats]) -> bytes | None:
    """One line, or several, through the known vertices of each piece. None if there are none."""
    lines = []
    for piece in pieces:
        # As complex numbers, a vertex is one value.
        points = np.ascontiguousarray(piece).view(complex).ravel()
        points = points[np.isfinite(points)]
        if len(points):
            moves = np.concatenate([[True], abs(points[1:] - points[:-1]) > _SAME_DEG])
            piece = points[moves].view(float).reshape(-1, 2)
            if len(piece) == 1:  # a GIS takes a line of no length for a fault
                piece = piece + np.array([[0, 0], [0, _CENTIMETRE_DEG]])
            lines += _cut_at_180(piece)
    wkb = b"".join(_HEAD.pack(1, _LINE, len(line)) + line.astype("<f8").tobytes() for line in lines)
    return _HEAD.pack(1, _MULTI_LINE, len(lines)) + wkb if len(lines) > 1 else wkb or None


def _cut_at_180(line: Floats) -> list[Floats]:
    crossings = (abs(line[1:, 0] - line[:-1, 0]) > 180).nonzero()[0] + 1
    if not len(crossings):
        return [line]
    parts = np.split(line, crossings)
    for number, after in enumerate(crossings):
        (lon, lat), (to_lon, to_lat) = line[after - 1 : after + 1]
        edge = np.copysign(180, lon)
        at_lat = lat + (to_lat - lat) * (edge - lon) / (wrap_lon(to_lon - lon) or 1)
        parts[number] = np.vstack([parts[number], [edge, at_lat]])
        parts[number + 1] = np.vstack([[-edge, at_lat], parts[number + 1]])
    return [part for part in parts if np.ptp(part, axis=0).any()]
