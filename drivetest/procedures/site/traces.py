"""An index of every trace in some runs, so that each is read only when its turn comes.

A trace is one look at some frequencies, in one polarisation and one direction.
"""

import hashlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.method.arrays import Bools, Ints, Records
from drivetest.method.flags import Flag
from drivetest.store.journal import Journal, Sweep
from drivetest.store.streams import LEVELS, NO_TIME_NS

MAX_FREQUENCIES = 2_000_000
MAX_TRACES = 1_000_000
MAX_ROWS = 20_000_000
_ROW = np.dtype([("time_ns", "i8"), ("frequency_hz", "i8"), ("reading", "f4"), ("overload", "?")])


class Values(NamedTuple):
    """A trace's readings. Time and overload are one for all of them, or one for each."""

    readings: NDArray[np.float32]
    time_ns: Ints
    overload: Bools


@dataclass(frozen=True, slots=True)
class Trace:
    run: int
    time_ns: int
    label: dict[str, Any]
    layout: int  # its frequencies, in Layouts
    read: Callable[[], Values]


class Layouts:
    """The distinct lists of frequencies, in whole hertz. Most traces share theirs."""

    def __init__(self) -> None:
        self.frequency_hz: list[Ints] = []
        self._numbers: dict[object, int] = {}
        self._union: Ints = np.empty(0, np.int64)
        self._merged = self._unmerged_points = self._points = 0

    def of_sweep(self, sweep: Sweep) -> int:
        if sweep.uneven_hz is not None:
            return self.of_frequencies(np.rint(sweep.uneven_hz).astype(np.int64))
        key = (sweep.start_hz, sweep.step_hz, len(sweep.levels))
        if key not in self._numbers:
            self._numbers[key] = self.of_frequencies(np.rint(sweep.frequency_hz).astype(np.int64))
        return self._numbers[key]

    def of_frequencies(self, frequency_hz: Ints) -> int:
        key = hashlib.blake2b(frequency_hz.tobytes()).digest()
        if key not in self._numbers:
            self._numbers[key] = len(self.frequency_hz)
            self.frequency_hz.append(frequency_hz)
            self._points += len(frequency_hz)
            self._unmerged_points += len(frequency_hz)
            if self._unmerged_points > MAX_FREQUENCIES:
                self.union()
        return self._numbers[key]

    def union(self) -> Ints:
        """Every frequency once, rising."""
        self._union = np.unique(np.concatenate([self._union, *self.frequency_hz[self._merged :]]))
        self._merged, self._unmerged_points = len(self.frequency_hz), 0
        if len(self._union) > MAX_FREQUENCIES or self._points > MAX_ROWS:
            raise InputError(
                _(
                    "The sweeps hold more than {most:,} different frequencies, or each has "
                    "its own. Analyse one band at a time.",
                    most=MAX_FREQUENCIES,
                )
            )
        return self._union


def index_traces(run: int, journal: Journal, layouts: Layouts) -> Iterator[Trace]:
    """A journal's sweeps, then the traces that its single levels make up."""
    _refuse_over(journal.sweep_count(), MAX_TRACES)
    labels = journal.labels()
    for number, sweep in enumerate(journal.sweeps(), 1):
        if len(sweep.levels):
            read = partial(_read_sweep, journal, number)
            yield Trace(run, sweep.time_ns, labels[sweep.label], layouts.of_sweep(sweep), read)
    for label, rows in _rows_by_label(journal):
        for part in _split_into_traces(rows):
            values = Values(
                part["reading"].copy(), _shared(part["time_ns"]), _shared(part["overload"])
            )
            layout = layouts.of_frequencies(part["frequency_hz"].copy())
            yield Trace(
                run, int(values.time_ns.min()), labels[label], layout, partial(Values, *values)
            )


def _read_sweep(journal: Journal, number: int) -> Values:
    sweep = journal.sweep(number)
    overload = bool(sweep.flags & Flag.OVERLOAD)
    return Values(sweep.levels, np.array([sweep.time_ns], np.int64), np.array([overload]))


def _shared(values: NDArray[Any]) -> NDArray[Any]:
    return np.array(values[:1] if (values == values[0]).all() else values)


def _refuse_over(count: int, most: int) -> None:
    if count > most:
        raise InputError(
            _(
                "A run of a site survey may hold {traces:,} sweeps, or {rows:,} rows of a table. "
                "Import it in several parts, and analyse them together.",
                traces=MAX_TRACES,
                rows=MAX_ROWS,
            )
        )


def _rows_by_label(journal: Journal) -> Iterator[tuple[int, Records]]:
    _refuse_over(journal.count(LEVELS), MAX_ROWS)
    parts: dict[int, list[Records]] = {}
    for batch in journal.batches(LEVELS):
        rows = np.empty(len(batch), _ROW)
        for name in ("time_ns", "frequency_hz", "reading"):
            rows[name] = batch[name]
        rows["overload"] = (batch["flags"] & int(Flag.OVERLOAD)) != 0
        order = np.argsort(batch["label"], kind="stable")
        labels, starts = np.unique(batch["label"][order], return_index=True)
        for label, mine in zip(labels.tolist(), np.split(order, starts[1:]), strict=True):
            parts.setdefault(label, []).append(rows[mine])
    for label in list(parts):
        yield label, np.concatenate(parts.pop(label))


def _split_into_traces(rows: Records) -> Iterator[Records]:
    """In order of time, the k-th reading of each frequency belongs to the k-th trace."""
    rows = rows[np.lexsort((rows["time_ns"], rows["frequency_hz"]))]
    frequency_hz, time_ns = rows["frequency_hz"], rows["time_ns"]
    new = np.r_[True, frequency_hz[1:] != frequency_hz[:-1]]
    counts = np.diff(np.r_[np.flatnonzero(new), len(rows)])
    # Where some frequencies miss from some traces, only a shared time says what belongs together.
    by_time = counts.min() < counts.max() and 2 * len(np.unique(time_ns)) <= len(rows)
    if by_time:
        new[1:] |= time_ns[1:] != time_ns[:-1]
    place = np.arange(len(rows), dtype=np.int32)
    place -= np.maximum.accumulate(np.where(new, place, 0))
    stamp_ns = time_ns if by_time else np.broadcast_to(NO_TIME_NS, len(rows))
    order = np.lexsort((place, stamp_ns)) if by_time else np.argsort(place, kind="stable")
    cut = np.diff(place[order]) != 0
    if by_time:
        cut |= np.diff(stamp_ns[order]) != 0
    _refuse_over(int(cut.sum()), MAX_TRACES)
    for mine in np.split(order, np.flatnonzero(cut) + 1):
        yield rows[mine]
