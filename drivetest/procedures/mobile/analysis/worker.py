"""What a worker does with one run. It only reads the run, and sends back no raw reading."""

import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from drivetest.analysis.arrays import changes
from drivetest.analysis.spool import Columns, records_of
from drivetest.common.errors import DriveTestError
from drivetest.common.language import Language, _, use_language
from drivetest.common.version import VERSION
from drivetest.method.arrays import Records
from drivetest.method.geodesy import steps_m
from drivetest.procedures.mobile.analysis.reduce import notes_of, reading_count, reduce
from drivetest.procedures.mobile.analysis.sinks import Sinks
from drivetest.store.folder import RunFolder
from drivetest.store.journal import Event

TRACK_STEP_M = 10.0
FIX = np.dtype(
    [("time", "<i8"), ("lon", "<f8"), ("lat", "<f8"), ("speed_ms", "<f8"), ("stretch", "<i8"),
     ("segment", "<i8")]
)  # fmt: skip


@dataclass(frozen=True)
class Reduced:
    bins: dict[int, bytes]  # packed, by frequency
    track: bytes  # packed FIX records
    notes: list[Event]
    readings: int


def work(path: str, version: str, language: Language) -> Reduced | str:
    """The run's bins, or why it has none."""
    with use_language(language):
        if version != VERSION:
            return _(
                "A worker has drivetest {theirs}, and this computer {ours}. Install the same.",
                theirs=VERSION,
                ours=version,
            )
        try:
            return _reduced(RunFolder(Path(path)))
        except (DriveTestError, OSError) as error:
            return str(error)


def _reduced(run: RunFolder) -> Reduced:
    track: list[bytes] = []
    sinks = Sinks(
        samples=lambda _samples: None,
        track=lambda fixes: track.append(_thinned(fixes).tobytes()),
        advance=lambda _amount: None,
    )
    with run.journal() as journal, tempfile.TemporaryDirectory(prefix="drivetest-") as scratch:
        readings = reading_count(journal)
        spools = reduce(journal, run.info, Path(scratch), sinks)
        bins = {frequency_hz: spool.path.read_bytes() for frequency_hz, spool in spools.items()}
        return Reduced(bins, b"".join(track), notes_of(journal), readings)


def _thinned(fixes: Columns) -> Records:
    """A fix every few metres, and both ends of each segment."""
    if not len(fixes["lon"]):
        return np.empty(0, FIX)
    path_m = np.append(0, np.cumsum(steps_m(fixes["lon"], fixes["lat"])))
    kept = changes(path_m // TRACK_STEP_M, fixes["segment"]) | np.roll(
        changes(fixes["segment"]), -1
    )
    return records_of(FIX, int(kept.sum()), **{name: fixes[name][kept] for name in fixes})
