"""journal.sqlite: its schema, and reading it, also while it is written or after a crash."""

import hashlib
import json
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.method.arrays import Floats, Records
from drivetest.store.events import Event, Label
from drivetest.store.streams import Stream

SCHEMA = """
CREATE TABLE blocks (stream TEXT NOT NULL, first INTEGER NOT NULL, count INTEGER NOT NULL,
                     data BLOB NOT NULL);
CREATE UNIQUE INDEX blocks_in_order ON blocks (stream, first);
CREATE TABLE events (id INTEGER PRIMARY KEY, kind TEXT NOT NULL, t_s REAL, utc_s REAL NOT NULL,
                     data TEXT NOT NULL);
CREATE TABLE labels (id INTEGER PRIMARY KEY, data TEXT NOT NULL);
CREATE TABLE sweeps (id INTEGER PRIMARY KEY, time_ns INTEGER NOT NULL, label INTEGER NOT NULL,
                     flags INTEGER NOT NULL, start_hz REAL NOT NULL, step_hz REAL NOT NULL,
                     frequencies BLOB, levels BLOB NOT NULL);
CREATE TABLE status (id INTEGER PRIMARY KEY CHECK (id = 1), data TEXT NOT NULL);
"""
BATCH_RECORDS = 1 << 18
# Signed reports carry a digest of these, so they must never change.
_RECORDED = (
    "SELECT stream, data FROM blocks ORDER BY stream, first",
    "SELECT kind, t_s, utc_s, data FROM events ORDER BY id",
    "SELECT id, data FROM labels ORDER BY id",
    "SELECT time_ns, label, flags, start_hz, step_hz, frequencies, levels FROM sweeps ORDER BY id",
)


@dataclass(frozen=True)
class Sweep:
    """Levels in the run's unit at start_hz + i × step_hz, or at `uneven_hz` where given."""

    time_ns: int
    start_hz: float
    step_hz: float
    levels: NDArray[np.float32]
    label: int = 0
    flags: int = 0
    uneven_hz: Floats | None = None

    @property
    def frequency_hz(self) -> Floats:
        if self.uneven_hz is not None:
            return self.uneven_hz
        return self.start_hz + self.step_hz * np.arange(len(self.levels), dtype=float)


class Journal:
    """Reads a journal and never changes its content."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with self._reading():
            self._db = self._connect("mode=ro")
            try:
                self._db.execute("SELECT 1 FROM blocks LIMIT 1")
            except sqlite3.OperationalError:
                self._db.close()
                if path.with_name(path.name + "-wal").exists():
                    raise
                # On a read-only disk SQLite cannot make the index of a log that it does not need.
                self._db = self._connect("immutable=1")

    def _connect(self, option: str) -> sqlite3.Connection:
        # An empty authority keeps a Windows network path (//server/share) a path.
        location = self._path.absolute().as_uri().removeprefix("file://")
        location = location if location.startswith("/") else "//" + location
        return sqlite3.connect(f"file://{location}?{option}", uri=True, check_same_thread=False)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, ValueError) as error:  # the latter: bad JSON, or a cut block
            raise InputError(
                _(
                    "Cannot read {file}: {reason}. Copy the whole run folder again, with its -wal "
                    "file, to a disk that can be written.",
                    file=self._path,
                    reason=error,
                )
            ) from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._db.close()

    @property
    def empty(self) -> bool:
        with self._reading():
            query = "SELECT 1 FROM blocks UNION ALL SELECT 1 FROM sweeps LIMIT 1"
            return self._db.execute(query).fetchone() is None

    def count(self, stream: Stream) -> int:
        with self._reading():
            return stream_length(self._db, stream.name)

    def batches(
        self, stream: Stream, start: int = 0, size: int = BATCH_RECORDS
    ) -> Iterator[Records]:
        """The records from number `start` on, in read-only arrays of about `size`."""
        with self._reading():
            rows = self._db.execute(
                "SELECT first, data FROM blocks WHERE stream = :name AND first >= coalesce("
                "(SELECT max(first) FROM blocks WHERE stream = :name AND first <= :start), 0) "
                "ORDER BY first",
                {"name": stream.name, "start": start},
            )
            parts: list[bytes] = []
            held = 0
            for first, data in rows:
                parts.append(data[max(0, start - first) * stream.dtype.itemsize :])
                held += len(parts[-1])
                if held >= size * stream.dtype.itemsize:
                    yield np.frombuffer(b"".join(parts), stream.dtype)
                    parts, held = [], 0
            if held:
                yield np.frombuffer(b"".join(parts), stream.dtype)

    def read(self, stream: Stream, start: int = 0) -> Records:
        """The records from number `start` on, all at once."""
        return np.concatenate([np.empty(0, stream.dtype), *self.batches(stream, start)])

    def events(self, start: int = 0) -> list[Event]:
        """The events from number `start` on, counted from 0."""
        with self._reading():
            query = "SELECT kind, utc_s, data, t_s FROM events WHERE id > ? ORDER BY id"
            rows = self._db.execute(query, (start,))
            return [Event(kind, utc_s, json.loads(data), t_s) for kind, utc_s, data, t_s in rows]

    def labels(self) -> dict[int, Label]:
        """What each label number stands for."""
        with self._reading():
            rows = self._db.execute("SELECT id, data FROM labels")
            return {0: Label()} | {number: json.loads(data) for number, data in rows}

    def sweep_count(self) -> int:
        with self._reading():
            return int(self._db.execute("SELECT coalesce(max(id), 0) FROM sweeps").fetchone()[0])

    def sweep(self, number: int) -> Sweep:
        """The sweep of that number, counted from 1."""
        with self._reading():
            time_ns, start_hz, step_hz, levels, label, flags, uneven = self._db.execute(
                "SELECT time_ns, start_hz, step_hz, levels, label, flags, frequencies "
                "FROM sweeps WHERE id = ?",
                (number,),
            ).fetchone()
        uneven_hz = None if uneven is None else np.frombuffer(uneven, "<f8")
        values = np.frombuffer(levels, "<f4")
        return Sweep(time_ns, start_hz, step_hz, values, label, flags, uneven_hz)

    def sweeps(self) -> Iterator[Sweep]:
        return map(self.sweep, range(1, self.sweep_count() + 1))

    def digest(self) -> bytes:
        """Of what was recorded, and not of the file, whose bytes SQLite may rearrange."""
        digest = hashlib.sha256()
        with self._reading():
            for query in _RECORDED:
                for row in self._db.execute(query):
                    for value in row:
                        content = value if isinstance(value, bytes) else ascii(value).encode()
                        digest.update(len(content).to_bytes(8))
                        digest.update(content)
        return digest.digest()

    def status(self) -> str | None:
        """The logger's last word on its state, as JSON (store.status)."""
        with self._reading():
            row = self._db.execute("SELECT data FROM status").fetchone()
            return row[0] if row else None


def stream_length(db: sqlite3.Connection, name: str) -> int:
    query = "SELECT first + count FROM blocks WHERE stream = ? ORDER BY first DESC LIMIT 1"
    row = db.execute(query, (name,)).fetchone()
    return int(row[0]) if row else 0
