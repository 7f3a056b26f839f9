"""The exchange with an instrument, written down for `check --report`.

A line is the time in seconds, a mark, and the bytes as a JSON string, one character for each.
The marks are > for sent, < for received, and U for a datagram. # starts a remark.
"""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from time import perf_counter
from typing import NamedTuple


class Recording(NamedTuple):
    path: Path
    start_s: float


_current: Recording | None = None


@contextmanager
def recorded(recording: Recording | None) -> Iterator[None]:
    """Meanwhile this process adds to the file. A stream's process does so beside it."""
    global _current
    _current = recording
    try:
        yield
    finally:
        _current = None


def current() -> Recording | None:
    return _current


def note(mark: str, data: bytes) -> None:
    if recording := _current:
        text = json.dumps(data.decode("latin-1"))
        # A full disk is no fault of the instrument: it shows when the report is ended.
        with suppress(OSError), recording.path.open("ab") as file:
            file.write(f"{perf_counter() - recording.start_s:.4f} {mark} {text}\n".encode())
