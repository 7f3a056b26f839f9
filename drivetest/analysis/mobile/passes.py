"""Weights by which a road counts once, however often it was driven."""

import itertools

import numpy as np

from drivetest.analysis.mobile.arrays import changes, joined
from drivetest.analysis.mobile.bins import PIECE_M
from drivetest.analysis.mobile.pool import Pool
from drivetest.analysis.mobile.spool import Columns
from drivetest.method.arrays import Floats, Ints
from drivetest.method.mobile import bin_length_m

SAME_ROAD_M = 2 * PIECE_M  # the side of a cell; passes half of this apart always share one
WIDEST_CELL_M = 100.0  # for files whose rows are far between
ORIENTATIONS = 3  # roads that cross at 60° or more are never the same


def road_weights(pool: Pool) -> Floats:
    """For each used bin, one over the number of passes there. The others weigh nothing."""
    weights = pool.used.astype(float)
    if not (pool.used & pool.placed).any():
        return weights
    points, cell_m = _points(pool)
    passes = np.ones(len(points["row"]), np.int64)
    # Two passes may lie on either side of a cell's border, but not in every shifted grid.
    for east, north, turn in itertools.product((0, 0.5), repeat=3):
        cell = np.floor(points["heading"] / np.pi * ORIENTATIONS + turn).astype(int) % ORIENTATIONS
        for metres, shift in ((points["east_m"], east), (points["north_m"], north)):
            number = ((metres - metres.min()) / cell_m + shift).astype(np.int64)
            cell = cell * (number.max() + 1) + number
        np.maximum(passes, _passes(cell, points, cell_m), out=passes)
    pieces = np.bincount(points["row"], minlength=len(pool))
    shares = np.bincount(points["row"], 1 / passes, len(pool))
    np.divide(shares, pieces, out=weights, where=pieces > 0)
    return weights


def _points(pool: Pool) -> tuple[Columns, float]:
    """The middle and the heading of each piece of each used bin; and the cell that suits them."""
    along_m, counted, chunks = pool.along_m(), pool.used & pool.placed, []
    pieces = pool.parts[0].bins.dtype["line"].shape[0] // 2
    piece_m = bin_length_m(pool.frequency_hz) / pieces
    for part, rows, bins in pool.chunks():
        row = np.flatnonzero(counted[rows])
        line = bins["line"][row]
        if not part.is_route:
            line[:] = np.column_stack([bins["lon"], bins["lat"]])[row, None]
        east_m, north_m = pool.to_metres(line[..., 0], line[..., 1])
        heading = np.arctan2(np.diff(east_m[:, ::2]), np.diff(north_m[:, ::2]))
        points = {
            "row": np.repeat(row + rows.start, pieces).astype(np.int32),
            "east_m": east_m[:, 1::2].astype(np.float32),
            "north_m": north_m[:, 1::2].astype(np.float32),
            "heading": heading.astype(np.float32),
            "along_m": along_m[rows][row, None] + part.is_route * piece_m * np.arange(pieces),
        }
        chunks.append({name: values.ravel() for name, values in points.items()})
    between_m = float(np.median(np.diff(along_m[counted]))) if counted.sum() > 1 else 0.0
    empty_m = between_m - bin_length_m(pool.frequency_hz)
    return joined(chunks), max(SAME_ROAD_M, 2 * piece_m, min(piece_m + empty_m, WIDEST_CELL_M))


def _passes(cell: Ints, points: Columns, cell_m: float) -> Ints:
    """For each point, how often the route comes to its cell."""
    order = np.argsort(cell, kind="stable")
    enters = changes(cell[order])
    firsts = np.flatnonzero(enters)
    enters[1:] |= np.diff(points["along_m"][order]) > 2 * cell_m
    enters[1:] |= np.cos(np.diff(points["heading"][order])) < 0  # it has turned round
    passes = np.empty_like(cell)
    visits = np.add.reduceat(enters, firsts, dtype=np.int32)
    passes[order] = np.repeat(visits, np.diff(firsts, append=len(cell)))
    return passes
