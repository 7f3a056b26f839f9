"""Putting a journal's levels in order of time, with no more in memory than a batch."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from drivetest.method.arrays import Ints, Records
from drivetest.store.journal import Journal
from drivetest.store.streams import LEVELS

BUCKET_ROWS = 1 << 20
_MOST_BUCKETS = 200  # open files
_SAMPLE_EVERY = 256


class OrderWatch:
    """Sees whether each frequency's rows come in order of time."""

    def __init__(self) -> None:
        self.in_order = True
        self.latest_ns = int(np.iinfo(np.int64).min)
        self._latest_of: dict[int, int] = {}

    def see(self, time_ns: Ints, frequency_hz: Ints, distinct_hz: Ints) -> None:
        latest_ns = int(time_ns.max())
        if time_ns[0] >= self.latest_ns and (time_ns[1:] >= time_ns[:-1]).all():
            self._latest_of |= dict.fromkeys(distinct_hz.tolist(), latest_ns)
        elif self.in_order:
            order = np.argsort(frequency_hz, kind="stable")
            starts = np.searchsorted(frequency_hz[order], distinct_hz[1:])
            for hz, mine in zip(
                distinct_hz.tolist(), np.split(time_ns[order], starts), strict=True
            ):
                if mine[0] < self._latest_of.get(hz, mine[0]) or (mine[1:] < mine[:-1]).any():
                    self.in_order = False
                    break
                self._latest_of[hz] = int(mine[-1])
        self.latest_ns = max(self.latest_ns, latest_ns)


def stored(journal: Journal, start: int, count: int) -> Iterator[Records]:
    for records in journal.batches(LEVELS, start):
        yield records[:count]
        if (count := count - len(records)) <= 0:
            return


def in_time_order(journal: Journal, start: int, count: int, scratch: Path) -> Iterator[Records]:
    """`count` records from number `start` on. Rows of one time keep their order of writing."""
    samples, rises, falls = [], 0, 0
    for records in stored(journal, start, count):
        time_ns = records["time_ns"]
        samples.append(time_ns[::_SAMPLE_EVERY].copy())
        rises += int((time_ns[1:] > time_ns[:-1]).sum())
        falls += int((time_ns[1:] < time_ns[:-1]).sum())
    sample_ns = np.sort(np.concatenate(samples))
    buckets = min(count // BUCKET_ROWS + 1, _MOST_BUCKETS)
    edges_ns = sample_ns[np.arange(1, buckets) * len(sample_ns) // buckets]
    paths = [scratch / f"bucket-{number}" for number in range(buckets)]
    with ExitStack() as stack:
        files = [stack.enter_context(path.open("wb")) for path in paths]
        for records in stored(journal, start, count):
            bucket = np.searchsorted(edges_ns, records["time_ns"], side="right")
            for number in np.unique(bucket):
                files[number].write(records[bucket == number].tobytes())
    for path in paths:
        records = np.fromfile(path, LEVELS.dtype)
        path.unlink()
        if falls > 2 * rises:  # written newest first
            records = records[::-1]
        if len(records):
            yield records[np.argsort(records["time_ns"], kind="stable")]
