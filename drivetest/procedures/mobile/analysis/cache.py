"""Each run's bins, kept in the pooled folder so that an unchanged run is not worked again."""

import hashlib
import json
import shutil
from collections.abc import Collection
from dataclasses import asdict
from pathlib import Path

from drivetest.analysis.spool import Spool
from drivetest.common.files import written_aside
from drivetest.common.version import VERSION
from drivetest.procedures.mobile.analysis.bins import bin_spool
from drivetest.procedures.mobile.analysis.worker import FIX, Reduced
from drivetest.store.folder import INFO, JOURNAL, RunFolder
from drivetest.store.journal import Event
from drivetest.store.streams import FIXES, LEVELS, MOTION, READINGS

FOLDER = ".runs"
_INDEX, _TRACK = "index.json", "track"


def fingerprint(run: RunFolder) -> str:
    """A journal only ever grows, so its lengths tell its state without reading it all."""
    with run.journal() as journal:
        lengths = [journal.count(stream) for stream in (READINGS, FIXES, MOTION, LEVELS)]
        lengths += [len(journal.events()), (run.path / JOURNAL).stat().st_size]
    state = (run.path / INFO).read_bytes() + f"{VERSION} {lengths}".encode()
    return hashlib.sha256(state).hexdigest()[:24]


class Entry:
    """One run's. Bins hold levels, not fields, so they outlast a change of survey or options."""

    def __init__(self, pooled: Path, key: str) -> None:
        self.path = pooled / FOLDER / key

    def is_whole(self) -> bool:
        try:
            digests = json.loads((self.path / _INDEX).read_bytes())["files"]
            return all(_digest((self.path / n).read_bytes()) == d for n, d in digests.items())
        except (OSError, ValueError, LookupError, TypeError):
            return False

    def store(self, reduced: Reduced) -> None:
        self.path.mkdir(parents=True, exist_ok=True)
        files = {bin_spool(self.path, hz).path.name: data for hz, data in reduced.bins.items()}
        files[_TRACK] = reduced.track
        for name, data in files.items():
            (self.path / name).write_bytes(data)
        index = {
            "files": {name: _digest(data) for name, data in files.items()},
            "frequencies_hz": list(reduced.bins),
            "notes": [asdict(note) for note in reduced.notes],
            "readings": reduced.readings,
        }
        with written_aside(self.path / _INDEX) as aside:
            aside.write_text(json.dumps(index), encoding="utf-8")

    def load(self) -> tuple[dict[int, Spool], list[Event], int]:
        """The bins of each frequency, the notes, and the count of readings."""
        index = json.loads((self.path / _INDEX).read_bytes())
        bins = {hz: bin_spool(self.path, hz) for hz in index["frequencies_hz"]}
        return bins, [Event(**note) for note in index["notes"]], index["readings"]

    def track(self) -> Spool:
        return Spool(self.path / _TRACK, FIX)


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def keep_only(pooled: Path, entries: Collection[Entry]) -> None:
    kept = {entry.path for entry in entries}
    for path in (pooled / FOLDER).iterdir():
        if path not in kept:
            shutil.rmtree(path, ignore_errors=True)
