"""Rows that form no route are never joined: a bin is a square of 40 λ, a mark one of 0.8 λ."""

from pathlib import Path

import numpy as np

from drivetest.analysis.streaming import Columns, Spool, groups, joined, records_of, runs, select
from drivetest.method.arrays import Floats, Ints, Records
from drivetest.method.flags import Flag
from drivetest.method.geodesy import metres_per_degree, wrap_lon
from drivetest.method.mobile import (
    MARKS_PER_BIN,
    bin_length_m,
    from_averaged,
    mark_spacing_m,
    to_averaged,
)
from drivetest.procedures.mobile.analysis.bins import AVERAGES, MEANS, bin_spool, new_bins
from drivetest.procedures.mobile.analysis.imported import BATCH, level_columns, only_readings
from drivetest.procedures.mobile.analysis.sinks import NO_MARK, Sinks
from drivetest.store.journal import Journal
from drivetest.store.streams import LEVELS

_PER_SQUARE = MARKS_PER_BIN**2
_PER_ROW = 1 << 24  # more squares than go round the equator at 3 GHz


def reduce_scattered(journal: Journal, unit: str, scratch: Path, sinks: Sinks) -> dict[int, Spool]:
    """The bins of each frequency. Memory grows with the number of places, not of rows."""
    sums: dict[int, list[Columns]] = {}
    for levels in journal.batches(LEVELS, size=BATCH):
        rows = level_columns(levels, unit)
        for hz, mine in groups(rows["frequency_hz"]):
            parts = sums.setdefault(hz, [])
            parts.append(_by_spot(_terms(select(rows, mine), hz)))
            if sum(len(part["spot"]) for part in parts[1:]) > len(parts[0]["spot"]):
                parts[:] = [_by_spot(joined(parts))]
        sinks.advance(len(levels) / 2)
    spools, squares = {}, {}
    for hz in list(sums):
        spots = _by_spot(joined(sums.pop(hz)))
        squares[hz] = np.unique(spots["spot"] // _PER_SQUARE)
        spools[hz] = bin_spool(scratch, hz)
        spools[hz].append(_bins(spots, hz))
    for levels in journal.batches(LEVELS, size=BATCH):
        sinks.samples(_samples(level_columns(levels, unit), squares))
        sinks.advance(len(levels) / 2)
    return spools


def _spots(lon: Floats, lat: Floats, frequency_hz: int) -> Ints:
    """Number the marks of a grid that covers the globe in rows, square by square."""
    spacing_m = mark_spacing_m(frequency_hz)
    row_deg = spacing_m * MARKS_PER_BIN / metres_per_degree(45.0)[1]
    row, north = np.divmod(((lat + 90) / row_deg * MARKS_PER_BIN).astype(np.int64), MARKS_PER_BIN)
    east_m = (lon + 180) * abs(metres_per_degree((row + 0.5) * row_deg - 90)[0])
    square, east = np.divmod((east_m / spacing_m).astype(np.int64), MARKS_PER_BIN)
    return np.asarray((row * _PER_ROW + square) * _PER_SQUARE + north * MARKS_PER_BIN + east)


def _terms(rows: Columns, frequency_hz: int) -> Columns:
    """A square with only blanks is no bin, since these rows stand for no road."""
    dead = rows["flags"] & int(Flag.NO_SIGNAL) > 0
    rows = select(
        rows, np.isfinite(rows["lon"] + rows["lat"]) & (np.isfinite(rows["level"]) | dead)
    )
    heard = np.isfinite(rows["level"])
    terms: Columns = {a: np.where(heard, to_averaged(rows["level"], a), 0) for a in AVERAGES}
    terms |= {name: rows[name] for name in ("lon", "lat", "flags", "time")}
    terms |= {"dead": 1.0 * ~heard, "below": 1.0 * (rows["flags"] & int(Flag.BELOW) > 0)}
    spot = _spots(rows["lon"], rows["lat"], frequency_hz)
    return terms | {"spot": spot, "count": np.ones(len(spot))}


def _by_spot(terms: Columns) -> Columns:
    terms = select(terms, np.argsort(terms["spot"], kind="stable"))
    firsts, _lengths = runs(terms["spot"])
    sums: Columns = {name: terms[name][firsts] for name in ("spot", "time", "lon", "lat")}
    sums |= {
        name: np.add.reduceat(terms[name], firsts) for name in (*AVERAGES, "count", "dead", "below")
    }
    return sums | {"flags": np.bitwise_or.reduceat(terms["flags"], firsts)}


def _bins(spots: Columns, frequency_hz: int) -> Records:
    firsts, marks = runs(spots["spot"] // _PER_SQUARE)

    def mean(values: Floats) -> Floats:
        return np.asarray(np.add.reduceat(values, firsts) / marks)

    shares = {name: mean(spots[name] / spots["count"]) for name in ("dead", "below")}
    heard = np.where(shares["dead"] < 1, 1 - shares["dead"], np.nan)
    means = records_of(
        MEANS,
        len(firsts),
        bin=np.arange(len(firsts)),
        time=spots["time"][firsts],
        samples=marks,
        flags=np.bitwise_or.reduceat(spots["flags"], firsts),
        **shares,
        **{a: from_averaged(mean(spots[a] / spots["count"]) / heard, a) for a in AVERAGES},
    )
    # However many they are, they were not taken 0.8 λ apart along a road.
    means["flags"][marks >= MARKS_PER_BIN] |= int(Flag.DISTANCE)
    bins = new_bins(frequency_hz, means)
    bins["road_m"] = bin_length_m(frequency_hz)  # so that all squares weigh the same
    bins["lon"], bins["lat"] = wrap_lon(mean(spots["lon"])), mean(spots["lat"])
    return bins


def _samples(rows: Columns, squares: dict[int, Ints]) -> Columns:
    count = len(rows["lon"])
    bins = np.full(count, NO_MARK)
    placed = np.isfinite(rows["lon"] + rows["lat"])
    usable = np.flatnonzero(placed & np.isfinite(rows["level"]))
    for hz, mine in groups(rows["frequency_hz"][usable]):
        at = usable[mine]
        square = _spots(rows["lon"][at], rows["lat"][at], hz) // _PER_SQUARE
        bins[at] = np.searchsorted(squares[hz], square)
    stored_flags = rows["flags"].copy()
    rows["flags"][~placed] |= int(Flag.NO_FIX)
    places = {"bin": bins, "mark": np.full(count, NO_MARK), "distance_m": np.full(count, np.nan)}
    return only_readings(rows | places, stored_flags)
