"""Where there is no coverage: each unbroken run of bins that are settled as not covered."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from drivetest.analysis.streaming import BLOCK_BINS, blocks, runs
from drivetest.method.arrays import Bools, Floats, Ints
from drivetest.procedures.mobile.analysis.account import Account
from drivetest.procedures.mobile.analysis.geometry import line_wkb
from drivetest.procedures.mobile.analysis.pool import Part
from drivetest.store.tables import bytes_column, table_of, text_column

UNCOVERED = pa.schema(
    {"frequency_hz": pa.int64(), "number": pa.int64(), "length_m": pa.float64(),
     "field_dbuvm": pa.float64(), "bound": pa.string(), "lon": pa.float64(), "lat": pa.float64(),
     "from_m": pa.float64(), "to_m": pa.float64(), "run": pa.string(), "geometry": pa.binary()}
)  # fmt: skip
_BOUNDS = ("", "upper", "lower", "no_signal")
_SAME_ROAD_M = 20.0
_NEIGHBOURS = 16


class UncoveredStretches:
    """Their lengths add up to the uncovered road of the verdict. Scattered rows form none."""

    def __init__(self, account: Account) -> None:
        self._account, self._pool = account, (pool := account.pool)
        known_m = account.known_m(account.passes)
        wanted = account.sides()[1] & (known_m > 0)
        for part, span in pool.spans():
            wanted[span] &= part.is_route
        firsts, sizes = runs(pool.stretch, wanted)
        # A piece is one pass. A stretch has several where its road was driven again.
        self._firsts, self._sizes = firsts[wanted[firsts]], sizes[wanted[firsts]]
        self._parts = [(part, rows.start) for part, rows in pool.spans()]
        self._starts = np.array([start for _part, start in self._parts])
        self._stretch_of_piece = self._joined_passes(wanted)
        rows, stretch = np.flatnonzero(wanted), np.repeat(self._stretch_of_piece, self._sizes)
        self._length_m = np.bincount(stretch, known_m[rows]).astype(float)
        sign = -1 if pool.basis.interference else 1
        merit = np.where(pool.no_signal[rows], -np.inf, sign * pool.field_dbuvm[rows])
        order = np.lexsort((merit, stretch))
        worst = order[runs(stretch[order])[0]]
        self._worst_row = rows[worst]
        self._ranked = np.lexsort((merit[worst], -self._length_m.round()))

    def _joined_passes(self, wanted: Bools) -> Ints:
        """Each piece's stretch, numbered from 0."""
        pool, count = self._pool, len(self._firsts)
        repeated = wanted & (self._account.passes < 1) & pool.placed
        if not repeated.any():
            return np.arange(count)
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components
        from scipy.spatial import KDTree

        rows, lon, lat = pool.places(repeated)
        piece = np.searchsorted(self._firsts, rows, "right") - 1
        places_m = np.column_stack(pool.to_metres(lon, lat))
        reach_m = max(_SAME_ROAD_M, 0.75 * float(np.median(pool.length_m[rows])))
        apart_m, near = KDTree(places_m).query(places_m, _NEIGHBOURS, distance_upper_bound=reach_m)
        one, nth = np.nonzero(np.isfinite(apart_m))
        pairs = (piece[one], piece[near[one, nth]])
        links = coo_array((np.ones(len(one), bool), pairs), (count, count))
        return np.asarray(connected_components(links, directed=False)[1], np.int64)

    def tables(self) -> Iterator[pa.Table]:
        """The longest first."""
        account, pool = self._account, self._pool
        by_stretch = np.argsort(self._stretch_of_piece, kind="stable")
        pieces = np.split(by_stretch, runs(self._stretch_of_piece[by_stretch])[0][1:])
        bins = np.bincount(self._stretch_of_piece, self._sizes).astype(np.int64)
        for some, _rows in blocks(bins[self._ranked], BLOCK_BINS):
            stretches = self._ranked[some]
            worst = self._worst_row[stretches]
            # The kilometres and the run are those of the pass that holds the worst bin.
            piece = np.searchsorted(self._firsts, worst, "right") - 1
            lon, lat, from_m, to_m = np.array(list(map(self._whereabouts, piece, worst))).T
            bounds = [pool.no_signal[worst], account.upper[worst], account.lower[worst]]
            lines = [line_wkb(list(self._lines(pieces[stretch]))) for stretch in stretches]
            part = np.searchsorted(self._starts, worst, "right") - 1
            columns = {
                "frequency_hz": np.full(len(worst), pool.frequency_hz),
                "number": np.arange(some.start, some.stop) + 1,
                "length_m": self._length_m[stretches],
                "field_dbuvm": pool.field_dbuvm[worst],
                "bound": text_column(np.select(bounds, [3, 1, 2], 0), _BOUNDS.__getitem__),
                "lon": lon,
                "lat": lat,
                "from_m": from_m,
                "to_m": to_m,
                "run": text_column(part, lambda number: pool.parts[number].run.name),
                "geometry": bytes_column(lines, pa.binary()),
            }
            yield table_of(UNCOVERED, columns)

    def _span(self, piece: int) -> tuple[Part, int, int]:
        """Its part, and its rows in that."""
        first = int(self._firsts[piece])
        part, start = self._parts[np.searchsorted(self._starts, first, "right") - 1]
        return part, first - start, first - start + int(self._sizes[piece])

    def _whereabouts(self, piece: int, worst_row: int) -> tuple[float, float, float, float]:
        part, first, stop = self._span(piece)
        rows = (first + int(worst_row - self._firsts[piece]), first, stop - 1)
        worst, start, end = (part.bins.read(row, row + 1)[0] for row in rows)
        return worst["lon"], worst["lat"], start["from_m"], end["to_m"]

    def _lines(self, pieces: Ints) -> Iterator[Floats]:
        for part, first, stop in map(self._span, pieces):
            yield from (bins["line"].reshape(-1, 2) for bins in part.bins.chunks(first, stop))
