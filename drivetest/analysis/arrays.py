"""Runs and groups in columns of equal length."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivetest.analysis.spool import Columns
from drivetest.method.arrays import Bools, Floats, Ints

BLOCK_BINS = 1 << 16  # worked at a time, where all at once would fill the memory


def interpolate(at: Floats, rising: Floats, values: Floats) -> Floats:
    """np.interp, typed as the array that it gives."""
    return np.asarray(np.interp(at, rising, values))


def changes(*keys: NDArray[Any]) -> Bools:
    """True at the first row, and wherever a key differs from the row before."""
    changed = np.zeros(len(keys[0]), dtype=bool)
    changed[:1] = True
    for key in keys:
        changed[1:] |= key[1:] != key[:-1]
    return changed


def runs(*keys: NDArray[Any]) -> tuple[Ints, Ints]:
    """The first row and the length of each run of equal keys."""
    firsts = np.flatnonzero(changes(*keys))
    return firsts, np.diff(firsts, append=len(keys[0]))


def groups(key: NDArray[Any]) -> Iterator[tuple[int, slice | Ints]]:
    """Each value of a whole-number key, with its rows in their order."""
    if len(key) and (key == key[0]).all():
        yield int(key[0]), slice(None)
        return
    order = np.argsort(key, kind="stable")
    for first, length in zip(*runs(key[order]), strict=True):
        yield int(key[order[first]]), order[first : first + length]


def blocks(sizes: Ints, most: int) -> Iterator[tuple[slice, slice]]:
    """Cut groups of these sizes into blocks of about `most` rows: the groups, and their rows."""
    ends = np.cumsum(sizes)
    starts = ends - sizes
    for first, count in zip(*runs(starts // most), strict=True):
        yield slice(first, first + count), slice(starts[first], ends[first + count - 1])


def select(columns: Columns, rows: Any) -> Columns:
    return {name: values[rows] for name, values in columns.items()}


def joined(parts: Sequence[Columns]) -> Columns:
    if len(parts) == 1:
        return parts[0]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
