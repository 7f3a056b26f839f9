"""Columns in runs and groups, and records in a scratch file, so that memory stays flat."""

import sys
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivetest.method.arrays import Bools, Floats, Ints, Records

Columns = dict[str, NDArray[Any]]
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


CHUNK_BYTES = 1 << 22
_INDEX_EVERY = 1024


class Spool:
    """An append-only array of `dtype`. The fields named in `rising` can be searched."""

    def __init__(self, path: Path, dtype: np.dtype[Any], rising: tuple[str, ...] = ()) -> None:
        self.path, self.dtype = path, dtype
        path.touch()
        self._length = path.stat().st_size // dtype.itemsize
        self._index: dict[str, list[float]] = {name: [] for name in rising}

    def __len__(self) -> int:
        return self._length

    def append(self, records: Records) -> None:
        for name, index in self._index.items():
            index += records[name][-self._length % _INDEX_EVERY :: _INDEX_EVERY].tolist()
        with self.path.open("ab") as file:
            file.write(np.ascontiguousarray(records).view("u1").data)
        self._length += len(records)

    def read(self, start: int, stop: int) -> Records:
        count = min(stop, self._length) - start
        return np.fromfile(self.path, self.dtype, count, offset=start * self.dtype.itemsize)

    def chunks(self, start: int = 0, stop: int = sys.maxsize) -> Iterator[Records]:
        size, stop = 1 + CHUNK_BYTES // self.dtype.itemsize, min(stop, self._length)
        for first in range(start, stop, size):
            yield self.read(first, min(first + size, stop))

    def column(self, name: str, start: int = 0, stop: int = sys.maxsize) -> NDArray[Any]:
        """One field of these records, without holding the others."""
        values, filled = np.empty(min(stop, self._length) - start, self.dtype[name]), 0
        for chunk in self.chunks(start, stop):
            values[filled : filled + len(chunk)] = chunk[name]
            filled += len(chunk)
        return values

    def around(self, name: str, low: float, high: float) -> Records:
        """The records whose `name` is from `low` to `high`, and a thousand or so on each side."""
        first = bisect_left(self._index[name], low) - 2
        last = bisect_right(self._index[name], high) + 1
        return self.read(max(first, 0) * _INDEX_EVERY, last * _INDEX_EVERY)


@contextmanager
def read_ahead(batches: Iterator[Columns]) -> Iterator[Iterator[Columns]]:
    """The same batches, each fetched while the one before is worked."""

    def fetched() -> Iterator[Columns]:
        coming = thread.submit(next, batches, None)
        while (batch := coming.result()) is not None:
            coming = thread.submit(next, batches, None)
            yield batch

    with ThreadPoolExecutor(1) as thread:
        yield fetched()


def records_of(dtype: np.dtype[Any], count: int, **fields: Any) -> Records:
    """`count` records with these fields. The others are zero."""
    records = np.zeros(count, dtype)
    for name, values in fields.items():
        records[name] = values
    return records
