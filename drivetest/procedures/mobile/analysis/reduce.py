"""The first step of an analysis: from a run's raw record to its bins."""

from pathlib import Path

from drivetest.analysis.spool import Spool
from drivetest.procedures.mobile.analysis.imported import reduce_imported
from drivetest.procedures.mobile.analysis.logged import reduce_logged
from drivetest.procedures.mobile.analysis.scattered import reduce_scattered
from drivetest.procedures.mobile.analysis.sinks import Sinks
from drivetest.store.info import RunInfo
from drivetest.store.journal import Event, Journal
from drivetest.store.streams import LEVELS, READINGS


def reading_count(journal: Journal) -> int:
    return journal.count(READINGS) + journal.count(LEVELS)


def notes_of(journal: Journal) -> list[Event]:
    return [event for event in journal.events() if event.kind == "note"]


def reduce(journal: Journal, info: RunInfo, scratch: Path, sinks: Sinks) -> dict[int, Spool]:
    """The bins of each frequency, in files under `scratch`."""
    if info.source == "log":
        return reduce_logged(journal, info, scratch, sinks)
    if info.layout == "scattered":
        return reduce_scattered(journal, info.unit, scratch, sinks)
    return reduce_imported(journal, info.unit, scratch, sinks)
