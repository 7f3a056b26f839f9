"""Tables are made aside, and replace a folder's old ones only when all of them are there."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.common.message import Message
from drivetest.store.folder import INFO, SUMMARY, RunFolder, refuse_taken, write_json
from drivetest.store.info import RunInfo
from drivetest.store.summary import Summary

_PREFIX = ".analyze-"


@dataclass(frozen=True)
class Stage:
    folder: Path
    tables: Path  # empty: whatever is written here is published
    scratch: Path

    def publish(self, summary: Summary, info: RunInfo | None) -> Summary:
        """Move the tables into the folder. `info` makes it a pooled one."""
        made = sorted(path.name for path in self.tables.iterdir())
        summary = summary.model_copy(update={"tables": made})
        before = last_summary(self.folder)
        # Without analysis.json no command trusts the tables, so a crash here misleads nobody.
        (self.folder / SUMMARY).unlink(missing_ok=True)
        if _remove_map(self.folder):
            summary.messages.append(
                Message(
                    "run.map_removed",
                    "The map was of the old local means. Make it again: drivetest map {folder}",
                    folder=self.folder,
                )
            )
        for name in {*made, *(before.tables if before else ())}:
            old = self.folder / name
            if name.endswith(".parquet") and Path(name).name == name and old.exists():
                old.replace(self.scratch / f"old-{name}")
        for name in made:
            (self.tables / name).replace(self.folder / name)
        if info:
            write_json(self.folder / INFO, info)
        write_json(self.folder / SUMMARY, summary)
        return summary


def _remove_map(folder: Path) -> bool:
    if not any(folder.glob("map.*")) and not (folder / "places.parquet").exists():
        return False
    from drivetest.store.map_info import MAP_INFO, remove_map  # which loads slowly

    had_map = (folder / MAP_INFO).exists()
    remove_map(folder)
    return had_map


def last_summary(folder: Path) -> Summary | None:
    """The folder's present analysis, if it has one that can be read."""
    with suppress(InputError):
        return RunFolder(folder).summary()
    return None


def check_pooled_folder(folder: Path) -> None:
    """Pooled tables may replace pooled tables, but never go into a run."""
    if not ((folder / INFO).is_file() and RunFolder(folder).info.source == "pooled"):
        refuse_taken(folder)


@contextmanager
def staged(folder: Path) -> Iterator[Stage]:
    """Work inside `folder`, so that publishing is a rename on the same disk."""
    was_there = folder.exists()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        _sweep(folder)
        aside = Path(tempfile.mkdtemp(prefix=f"{_PREFIX}{os.getpid()}-", dir=folder))
    except OSError as error:
        raise InputError(
            _(
                "Cannot write in {folder}: {reason}. Name another folder with --out.",
                folder=folder,
                reason=error.strerror,
            )
        ) from None
    try:
        stage = Stage(folder, aside / "tables", aside / "scratch")
        stage.tables.mkdir()
        stage.scratch.mkdir()
        yield stage
    finally:
        shutil.rmtree(aside, ignore_errors=True)
        if not was_there:
            with suppress(OSError):
                folder.rmdir()  # only if nothing came of it


def _sweep(folder: Path) -> None:
    """Remove what a killed analysis left behind."""
    for left in folder.glob(f"{_PREFIX}*"):
        pid = left.name.split("-")[1]
        if pid.isdecimal() and len(pid) < 10 and not psutil.pid_exists(int(pid)):
            shutil.rmtree(left, ignore_errors=True)
