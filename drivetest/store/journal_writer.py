"""The journal's one writer. Callers only queue; `commit` alone waits on the disk."""

import json
import os
import sqlite3
import tempfile
import threading
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from drivetest.common.errors import DriveTestError
from drivetest.common.language import _
from drivetest.method.arrays import Records
from drivetest.store.events import Event, Label
from drivetest.store.journal import SCHEMA, Sweep, stream_length
from drivetest.store.streams import Stream

COMMIT_EVERY_S = 0.1
# Small blocks are slow to read back, so a stream's latest are merged once they reach either size.
MERGE_BLOCKS = 200
MERGE_BYTES = 1 << 18
RESERVE_BYTES = 16 << 20  # most of an hour at 900 MHz

_LABEL = "REPLACE INTO labels VALUES (?, ?)"

Statement = tuple[str, tuple[Any, ...]]


@dataclass(frozen=True)
class _Tail:
    """The end of a stream: its length, and the blocks that are not merged yet."""

    length: int
    merged: int
    blocks: int = 0
    size_bytes: int = 0


class JournalWriter:
    """What a failed commit could not write stays queued, and goes with the next one.

    With `bulk`, nothing is safe before `close`: that suits an import, which can be run again.
    """

    def __init__(self, path: Path, *, bulk: bool = False) -> None:
        self.path = path
        self.failure: str | None = None  # why the latest background commit failed
        self._queue_lock, self._disk_lock = threading.Lock(), threading.Lock()
        self._blocks: defaultdict[str, list[bytes | memoryview]] = defaultdict(list)
        self._record_bytes: dict[str, int] = {}
        self._statements: list[Statement] = []
        self._status: str | None = None
        self._tails: dict[str, _Tail] = {}
        with self._writing():
            self._db = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
            if bulk:
                self._db.executescript("PRAGMA page_size=65536; PRAGMA journal_mode=OFF;")
            self._db.execute(f"PRAGMA synchronous={'OFF' if bulk else 'FULL'}")
            self._db.execute("PRAGMA fullfsync=ON")  # on macOS a plain sync stops at the drive
            if not self._db.execute("SELECT 1 FROM sqlite_master").fetchone():
                # Before the log starts, so that the tables exist whatever is left of it.
                self._db.executescript(f"BEGIN; {SCHEMA} COMMIT;")
            if not bulk:
                self._db.execute("PRAGMA journal_mode=WAL")
            self._labels: dict[str, int] = dict(self._db.execute("SELECT data, id FROM labels"))

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            raise DriveTestError(
                _(
                    "Cannot write {file}: {reason}. Free some disk space.",
                    file=self.path,
                    reason=error,
                )
            ) from None

    def append(self, stream: Stream, records: bytes | Records) -> None:
        """Queue packed records, or a contiguous array of the stream's dtype. It is not copied."""
        if len(records):
            data = records if isinstance(records, bytes) else records.view("B").data
            with self._queue_lock:
                self._record_bytes[stream.name] = stream.dtype.itemsize
                self._blocks[stream.name].append(data)

    def event(self, event: Event) -> None:
        self._queue(
            "INSERT INTO events (kind, t_s, utc_s, data) VALUES (?, ?, ?, ?)",
            (event.kind, event.t_s, event.utc_s, json.dumps(event.data)),
        )

    def label(self, meaning: Label) -> int:
        """The number that stands for `meaning` in levels and sweeps."""
        if not meaning:
            return 0
        data = json.dumps(meaning, sort_keys=True)
        if data not in self._labels:
            self._labels[data] = len(self._labels) + 1
            self._queue(_LABEL, (self._labels[data], data))
        return self._labels[data]

    def sweep(self, sweep: Sweep) -> None:
        uneven = None if sweep.uneven_hz is None else sweep.uneven_hz.astype("<f8").tobytes()
        place = (float(sweep.start_hz), float(sweep.step_hz), uneven)
        levels = sweep.levels.astype("<f4").tobytes()
        self._queue(
            "INSERT INTO sweeps VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)",
            (int(sweep.time_ns), int(sweep.label), int(sweep.flags), *place, levels),
        )

    def set_status(self, status_json: str) -> None:
        with self._queue_lock:
            self._status = status_json

    def _queue(self, sql: str, values: tuple[Any, ...]) -> None:
        with self._queue_lock:
            self._statements.append((sql, values))

    def commit(self) -> None:
        """Write all that is queued, in one transaction."""
        # Outside Windows, writing to a deleted file succeeds. Path.exists raises on a lost disk.
        if not os.path.exists(self.path):  # noqa: PTH110
            raise DriveTestError(_("{file} is gone. Put its folder back.", file=self.path))
        with self._disk_lock, self._writing():
            with self._queue_lock:
                blocks = {name: parts[:] for name, parts in self._blocks.items() if parts}
                statements, status = self._statements[:], self._status
                self._status = None
            if not (blocks or statements or status):
                return
            with self._db:  # commits, or rolls back
                self._db.execute("BEGIN IMMEDIATE")
                tails = {name: self._write(name, parts) for name, parts in blocks.items()}
                for sql, values in statements:
                    self._db.execute(sql, values)
                if status:
                    self._db.execute("REPLACE INTO status VALUES (1, ?)", (status,))
            self._tails |= tails
            with self._queue_lock:
                del self._statements[: len(statements)]
                for name, parts in blocks.items():
                    del self._blocks[name][: len(parts)]

    def _write(self, name: str, parts: list[bytes | memoryview]) -> _Tail:
        tail = self._tails.get(name)
        if tail is None:
            length = stream_length(self._db, name)
            tail = _Tail(length, merged=length)
        data, first = parts[0] if len(parts) == 1 else b"".join(parts), tail.length
        length = first + len(data) // self._record_bytes[name]
        tail = replace(
            tail, length=length, blocks=tail.blocks + 1, size_bytes=tail.size_bytes + len(data)
        )
        if tail.blocks >= MERGE_BLOCKS or tail.size_bytes >= MERGE_BYTES:
            if tail.blocks > 1:
                small, where = "FROM blocks WHERE stream = ? AND first >= ?", (name, tail.merged)
                rows = self._db.execute(f"SELECT data {small} ORDER BY first", where)
                data, first = b"".join([*(row[0] for row in rows), data]), tail.merged
                self._db.execute(f"DELETE {small}", where)
            tail = _Tail(length, merged=length)
        self._db.execute(
            "INSERT INTO blocks VALUES (?, ?, ?, ?)", (name, first, length - first, data)
        )
        return tail

    @contextmanager
    def committing(self) -> Iterator[None]:
        """Commit in the background, every 0.1 s, while the block runs."""
        stop, reserve = threading.Event(), _reserve(self.path.parent)

        def work() -> None:
            while not stop.wait(1.0 if self.failure else COMMIT_EVERY_S):
                try:
                    self.commit()
                    self.failure = None
                except DriveTestError as error:
                    self.failure = str(error)
                    reserve.close()

        thread = threading.Thread(target=work, name="journal", daemon=True)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()
            reserve.close()

    def move_to(self, path: Path) -> bool:
        """Go on in a copy of the journal. False: it could not be read, so the copy starts empty."""
        with self._disk_lock, self._writing():
            copy = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
            try:
                self._db.backup(copy)
                whole = True
            except sqlite3.Error:
                whole = False
            self._db.close()
            self._db, self.path = copy, path
            if not whole:
                self._tails.clear()
                copy.executescript(SCHEMA)
                copy.executemany(_LABEL, [(n, data) for data, n in self._labels.items()])
            return whole

    def close(self) -> None:
        """Commit the rest, and leave one file that opens on any disk."""
        try:
            self.commit()
            with suppress(sqlite3.Error):  # a reader still has it open, and the log stays
                self._db.executescript("PRAGMA busy_timeout=200; PRAGMA journal_mode=DELETE;")
        finally:
            self._db.close()


def _reserve(folder: Path) -> ExitStack:
    """Disk space that closing gives back, for when something else has filled the disk."""
    with suppress(OSError), ExitStack() as held:
        held.enter_context(tempfile.TemporaryFile(dir=folder)).write(bytes(RESERVE_BYTES))
        return held.pop_all()
    return ExitStack()
