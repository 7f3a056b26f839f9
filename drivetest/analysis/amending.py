"""`--amend`: changing some keys of a run's survey, for this analysis and every later one."""

import logging
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

from pydantic import JsonValue

from drivetest.analysis.correction import (
    DEVICES,
    SET_ON_INSTRUMENT,
    as_recorded,
    check_procedure,
    is_history,
    unmeasured,
)
from drivetest.common.errors import InputError
from drivetest.common.files import remove
from drivetest.common.language import _
from drivetest.common.message import Message
from drivetest.common.quantities import DECIBELS, DURATION, format_frequency
from drivetest.store.amendments import AMENDMENTS, Amendment, Amendments
from drivetest.store.folder import RunFolder, write_json
from drivetest.store.input_copies import copy_layer, fingerprint
from drivetest.store.inputs import input_files
from drivetest.survey.changes import (
    Keys,
    changed,
    checked_changes,
    differences,
    frequencies_hz,
    stored,
    values_by_key,
)
from drivetest.survey.model import Survey
from drivetest.survey.validation import read_toml
from drivetest.survey.values import listed

MOST_AMENDMENTS = 200


@dataclass(frozen=True)
class AmendingFile:
    path: Path
    content: Keys
    text: str
    date: datetime = field(default_factory=lambda: datetime.now(UTC))

    @classmethod
    def read(cls, path: Path) -> "AmendingFile":
        content, text = read_toml(path)
        if not content:
            raise InputError(
                _("{file} is empty. Write in it the keys that are to change.", file=path)
            )
        return cls(path, content, text)


@dataclass
class Amended:
    """A run's amendments. One that is new is not kept until its analysis has succeeded."""

    run: RunFolder
    kept: list[Amendment]
    new: Amendment | None = None
    layers: dict[str, Path] = field(default_factory=dict)  # the new one's, by their copies' paths
    absent_hz: set[int] = field(default_factory=set)  # channels that it names, and the run lacks
    warnings: list[Message] = field(default_factory=list)

    @property
    def all(self) -> list[Amendment]:
        return [*self.kept, self.new] if self.new else self.kept

    def applied(self, survey: Survey, amendments: Sequence[Amendment]) -> Survey:
        for amendment in amendments:
            survey = self._changed(survey, amendment.keys)
        return survey

    def _changed(self, survey: Survey, keys: Keys) -> Survey:
        section = keys.get(survey.procedure)
        if isinstance(section, dict):
            copies = {k: str(section[k]) for k in survey.traits.input_files if section.get(k)}
            files = {k: self.layers.get(c, self.run.path / c).absolute() for k, c in copies.items()}
            keys = keys | {survey.procedure: section | {k: str(f) for k, f in files.items()}}
        return as_recorded(changed(survey, keys, str(self.run.path / AMENDMENTS)), self.run.info)

    def add(self, file: AmendingFile, survey: Survey, also: Survey | None) -> None:
        """It counts if it changes `survey`, or `also`, by which the run enters a pool."""
        check_procedure(survey, str(file.content.get("procedure", survey.procedure)))
        written = {k: v for k, v in file.content.items() if k != "procedure"}
        written = self._without_history(written, survey)
        keys, whole = checked_changes(survey, written, file.path, file.text)
        self._drop_absent(keys)
        self._name_copies(keys, survey)
        for old in filter(None, (survey, also)):
            new = self._changed(old, keys)
            found = differences(values_by_key(stored(old)), values_by_key(stored(new)))
            if found:
                found = [self._shown(old, *difference) for difference in found]
                inputs = input_files([file.path, *whole.files])
                self.new = Amendment(
                    date=file.date, file=file.path.name, keys=keys, differences=found, inputs=inputs
                )
                break
        if self.new and len(self.kept) >= MOST_AMENDMENTS:
            raise InputError(
                _(
                    "{run} has {count} amendments, and takes no more. Use --survey.",
                    run=self.run.path,
                    count=len(self.kept),
                )
            )

    @staticmethod
    def _shown(survey: Survey, key: str, old: str, new: str) -> tuple[str, str, str]:
        """A report names no folder of this computer."""
        if key.rpartition(".")[2] in (*survey.traits.input_files, "planned", "basemap", "logo"):
            old, new = (text if "://" in text else Path(text).name for text in (old, new))
        return key, old, new

    def _without_history(self, written: Keys, survey: Survey) -> Keys:
        """The whole corrected survey may be given, so what is history is left, not refused."""
        own, result = stored(survey), dict(written)
        for name in DEVICES:
            if isinstance(table := written.get(name), dict):
                offset: Keys = {"offset": table["offset"]} if "offset" in table else {}
                self._warn_of_history(name, table, own[name], table.keys() - offset.keys())
                del result[name]
                result |= {name: offset} if offset else {}
        if self.run.info.source == "log" and "channel" in written:
            tables = []
            for table in listed(written["channel"]):
                found = frequencies_hz(table.get("frequency")) if isinstance(table, dict) else []
                if found and (logged := survey.channel(found[0])):
                    name = f"channel ({format_frequency(found[0])})"
                    named = table.keys() & SET_ON_INSTRUMENT.keys()
                    self._warn_of_history(name, table, logged.model_dump(mode="json"), named)
                    table = {key: value for key, value in table.items() if key not in named}
                tables.append(table)
            result["channel"] = tables
        return result

    def _warn_of_history(self, name: str, table: Keys, own: JsonValue, keys: set[str]) -> None:
        for key in sorted(keys):
            old = own.get(key) if isinstance(own, dict) else None
            if not _alike(table[key], old):
                shown = differences({key: old}, {})
                self.warnings.append(is_history(f"{name}.{key}", shown[0][1] if shown else "—"))

    def _drop_absent(self, keys: Keys) -> None:
        if isinstance(tables := keys.get("channel"), list):
            named = {frequencies_hz(t["frequency"])[0]: t for t in tables if isinstance(t, dict)}
            self.absent_hz = unmeasured(self.run, named)
            keys["channel"] = [table for hz, table in named.items() if hz not in self.absent_hz]

    def _name_copies(self, keys: Keys, survey: Survey) -> None:
        """Each version of a layer gets a folder of its own, so that none replaces another."""
        section = keys.get(survey.procedure)
        for key in survey.traits.input_files:
            if isinstance(section, dict) and section.get(key):
                path, old = Path(str(section[key])), getattr(survey.section, key)
                digest = fingerprint(path)
                if old and fingerprint(old) == digest:
                    del section[key]
                else:
                    section[key] = copy = f"kept-{key}-{digest.hex()[:8]}/{path.name}"
                    self.layers[copy] = path


def _alike(written: JsonValue, own: JsonValue) -> bool:
    """Whether a value as written is the stored one, which may have another unit or a full path."""
    if isinstance(own, dict):  # a profile, in full
        return own.get("name") == Path(str(written)).name
    for quantity in (DURATION, DECIBELS):
        with suppress(InputError):
            return abs(quantity.parse(written) - quantity.parse(own)) < 1e-9
    if found := frequencies_hz(written):
        return found == frequencies_hz(own)
    return Path(str(written).lower()).name == Path(str(own).lower()).name


def check_added(file: AmendingFile, amended: Sequence[Amended]) -> None:
    """A channel that no run has is a slip, and must not pass as a correction."""
    if absent := set.intersection(*(one.absent_hz for one in amended)):
        raise InputError(
            _(
                "{file}: This run has no {frequencies}. Name only the channels that were measured.",
                file=file.path,
                frequencies=", ".join(map(format_frequency, sorted(absent))),
            )
        )
    if not any(one.new for one in amended):
        logging.getLogger(__name__).info(
            _("{file} changes nothing, so no amendment is added.", file=file.path)
        )


@contextmanager
def keeping(amended: Sequence[Amended]) -> Iterator[None]:
    """Write the new amendments, and take them back if the block fails."""
    written, made = [], []
    try:
        for one in (one for one in amended if one.new):
            if one.run.amendments() != one.kept:
                raise InputError(
                    _(
                        "{run} was amended by another command meanwhile. Try again.",
                        run=one.run.path,
                    )
                )
            for name, path in one.layers.items():
                if not (copy := one.run.path / name).exists():
                    made.append(copy.parent)
                    copy_layer(path, copy)
            write_json(one.run.path / AMENDMENTS, Amendments(amendments=one.all))
            written.append(one)
        yield
    except BaseException:
        for one in written:
            if one.kept:
                write_json(one.run.path / AMENDMENTS, Amendments(amendments=one.kept))
            else:
                remove(one.run.path / AMENDMENTS)
        for folder in made:
            shutil.rmtree(folder, ignore_errors=True)
        raise
