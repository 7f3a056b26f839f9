"""Copies of the layers and lists that an analysis reads, so that a run can leave its computer."""

import hashlib
import shutil
from pathlib import Path, PureWindowsPath

from drivetest.common.message import Message
from drivetest.survey.model import Survey

_SIDECARS = {
    ".shp": (".shx", ".dbf", ".prj", ".cpg"),
    ".tab": (".dat", ".map", ".id", ".ind"),
    ".mif": (".mid",),
    ".gml": (".xsd", ".gfs"),
    ".csv": (".csvt", ".prj"),
    ".gpkg": (".gpkg-wal",),  # edits of a GIS that is still open
}


def keep_files(folder: Path, survey: Survey) -> None:
    """Copy into a new run what its survey names."""
    for key, path in _named(survey).items():
        copy_layer(path, _copy_of(folder, key, path))


def copy_layer(path: Path, copy: Path) -> None:
    home = copy if path.is_dir() else copy.parent
    for part in layer_parts(path):
        home.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(part, home / part.name)


def with_kept_files(folder: Path, survey: Survey) -> tuple[Survey, dict[str, Message]]:
    """A run's survey as it names the run's copies, and a warning for each that is out of date."""
    copies, warnings = {}, {}
    for key, path in _named(survey).items():
        if (copy := _copy_of(folder, key, path)).exists():
            copies[key] = copy.absolute()
            if path.exists() and fingerprint(path) != fingerprint(copy):
                warnings[key] = Message(
                    "run.input_file_changed",
                    "{file} has changed since the run was made, and the run's own copy is "
                    "used. To use the new one, name the survey with analyze --survey.",
                    file=path,
                )
    return _naming(survey, copies), warnings


def with_moved_copies(folder: Path, survey: Survey) -> Survey:
    """An analysis's survey names the run's copies where they lay then. The run may have moved."""
    copies = {
        key: folder.joinpath(*PureWindowsPath(path).parts[-2:]).absolute()
        for key, path in _named(survey).items()
        if PureWindowsPath(path).parent.name.startswith(f"kept-{key}")
    }
    return _naming(survey, copies)


def _naming(survey: Survey, files: dict[str, Path]) -> Survey:
    if not (files and survey.section):
        return survey
    section = survey.section.model_copy(update=files)
    return survey.model_copy(update={survey.procedure: section})


def fingerprint(path: Path) -> bytes:
    """The same for all copies of a layer or list."""
    digest = hashlib.sha256()
    for part in layer_parts(path):
        with part.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.digest()


def _named(survey: Survey) -> dict[str, Path]:
    keys = survey.traits.input_files
    return {key: path for key in keys if (path := getattr(survey.section, key))}


def _copy_of(folder: Path, key: str, path: Path) -> Path:
    # The path may be that of another system, and Windows' kind knows both separators.
    return folder / f"kept-{key}" / PureWindowsPath(path).name


def layer_parts(path: Path) -> list[Path]:
    """The files that make up one layer: a Shapefile has several, and a geodatabase is a folder."""
    if path.is_dir():
        return sorted(file for file in path.iterdir() if file.is_file())
    if not path.exists():
        return []
    names = {path.stem.lower() + ending for ending in _SIDECARS.get(path.suffix.lower(), ())}
    beside = (file for file in path.parent.iterdir() if file.name.lower() in names)
    return [path, *sorted(file for file in beside if file.stat().st_size)]
