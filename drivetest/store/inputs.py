"""The files that a run was made from, remembered so that no output takes their place."""

import hashlib
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path, PureWindowsPath

from pydantic import BaseModel

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.formats.archives import file_and_part
from drivetest.method.curve import Curve
from drivetest.store.info import InputFile, RunInfo
from drivetest.store.input_copies import layer_parts
from drivetest.survey.model import Survey

_HEAD_BYTES = 1 << 16


def input_files(paths: Iterable[Path]) -> list[InputFile]:
    """Those that exist, each with the other files of its layer."""
    found = []
    for path in paths:
        with suppress(OSError, ValueError):
            path = file_and_part(path)[0]
            if "#" in path.name and not path.exists():  # one column of a table
                path = path.with_name(path.name.partition("#")[0])
            found += [
                InputFile(path=str(part.resolve()), mark=_mark(part))
                for part in layer_parts(path)
                if part.is_file()
            ]
    return list(dict.fromkeys(found))


def _mark(path: Path) -> str:
    with path.open("rb") as file:
        return f"{path.stat().st_size}-{hashlib.sha256(file.read(_HEAD_BYTES)).hexdigest()[:16]}"


def survey_inputs(survey: Survey) -> list[InputFile]:
    """The survey's own file, its tables and its layers."""
    named = (value for value in _leaves(survey) if isinstance(value, Path))
    return input_files([*survey.files, *named])


def run_inputs(info: RunInfo) -> list[InputFile]:
    if info.inputs is not None:
        return info.inputs
    # Release 1.0 kept only the names of imported files, tracks and tables.
    names = [value.source for value in _leaves(info.survey) if isinstance(value, Curve)]
    for file in info.details.get("files", ()):
        names += [file["file"], file["columns"].get("track", "")]
    by_name = (InputFile(path=name.partition("#")[0]) for name in names if name)
    return [*survey_inputs(info.survey), *by_name]


def _leaves(value: object) -> Iterator[object]:
    if isinstance(value, BaseModel):
        value = tuple(dict(value).values())
    if isinstance(value, tuple):
        for each in value:
            yield from _leaves(each)
    else:
        yield value


def refuse_overwriting(outputs: Iterable[Path], inputs: Iterable[InputFile]) -> None:
    """Also under another spelling, through a link, or after the input has been moved."""
    inputs = list(inputs)
    for out in outputs:
        # A folder that is still to be made may stand in the path, as in new/../drive.csv.
        real = Path(os.path.realpath(out))
        if not real.is_file():
            continue
        if _is_of_a_run(real):
            raise InputError(_("{file} belongs to a run. Choose another --out.", file=out))
        if any(_is(real, file) for file in inputs):
            raise InputError(
                _("{file} is an input, and is never overwritten. Choose another --out.", file=out)
            )


def _is(path: Path, file: InputFile) -> bool:
    if file.mark is None:
        return path.name.casefold() == PureWindowsPath(file.path).name.casefold()
    with suppress(OSError):
        if path.samefile(file.path):
            return True
    with suppress(OSError):
        size = path.stat().st_size
        return size > 0 and file.mark.startswith(f"{size}-") and _mark(path) == file.mark
    return False


def _is_of_a_run(path: Path) -> bool:
    if path.name.startswith(("run.json", "analysis.json", "amendments.json", "journal.sqlite")):
        return path.with_name("run.json").is_file()
    kept = (folder for folder in path.parents if folder.name.startswith("kept-"))
    return any(folder.with_name("run.json").is_file() for folder in kept)
