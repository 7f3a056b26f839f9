"""An export's files are made aside, and replace the old ones all together or not at all."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from drivetest.common.errors import DriveTestError, InputError
from drivetest.common.language import _


@contextmanager
def staging_folder(out: Path) -> Iterator[Path]:
    """An empty folder on the same disk as `out`."""
    if out.is_dir():
        raise InputError(_("{file} is a folder. Give --out the name of a file.", file=out))
    near = next(folder for folder in out.absolute().parents if folder.exists())
    try:
        aside = Path(tempfile.mkdtemp(prefix=".export-", dir=near))
    except OSError as error:
        raise InputError(
            _(
                "Cannot write in {folder}: {reason}. Choose another --out.",
                folder=near,
                reason=error.strerror,
            )
        ) from None
    try:
        yield aside
    finally:
        shutil.rmtree(aside, ignore_errors=True)


def publish(moves: dict[Path, Path], aside: Path, outdated: Iterable[Path] = ()) -> None:
    """Move each made file to its place, and remove the outdated ones."""
    for made, place in moves.items():
        if place.is_dir():
            raise InputError(_("{file} is a folder. Give --out the name of a file.", file=place))
        place.parent.mkdir(parents=True, exist_ok=True)
        with made.open("rb+") as file:
            os.fsync(file.fileno())
    old = [path for path in (*moves.values(), *outdated) if path.exists()]
    # One file is replaced in one step. Of several, Windows may refuse any that a program has open.
    kept = {path: aside / f"old-{n}" for n, path in enumerate(old)} if len(moves) > 1 else {}
    done = []
    try:
        for source, destination in (*kept.items(), *moves.items()):
            source.replace(destination)
            done.append((source, destination))
    except BaseException as error:
        for source, destination in reversed(done):
            destination.replace(source)
        if not isinstance(error, PermissionError):
            raise
        raise DriveTestError(
            _(
                "Cannot replace {file}. Close the program that has it open, or choose another "
                "--out. Nothing was changed.",
                file=moves.get(Path(error.filename), error.filename),
            )
        ) from None
