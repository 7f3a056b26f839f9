"""The runs that an analysis is given, and the survey by which each of them enters it."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from drivetest.analysis.correction import corrected_survey
from drivetest.analysis.options import AnalysisOptions
from drivetest.analysis.staging import last_summary
from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.common.message import Message
from drivetest.method.mobile import Average
from drivetest.store.basis import Basis
from drivetest.store.folder import JOURNAL, RunFolder
from drivetest.store.input_copies import with_kept_files, with_moved_copies
from drivetest.survey.calibration import Calibration
from drivetest.survey.model import Survey

MOST_NAMED = 3


class InputRun(RunFolder):
    """A run as it is analysed. `info` has the corrected survey, and `recorded` is its run.json."""

    def __init__(
        self,
        folder: RunFolder,
        name: str,
        options: AnalysisOptions,
        correction: Survey | None,
        *,
        among_several: bool,
    ) -> None:
        self.path, self.recorded, self.name, self.options = folder.path, folder.info, name, options
        # Each vehicle may have needed its own correction, so it enters as it was last analysed.
        last = last_summary(self.path) if among_several else None
        self.corrected = bool(correction or (last and last.corrected))
        survey, self.warnings = folder.info.survey, list[Message]()
        if last and last.corrected:
            survey = with_moved_copies(self.path, last.survey)
        elif not (correction and survey.procedure in correction.model_fields_set):
            survey, self.warnings = with_kept_files(self.path, survey)
        self.survey = corrected_survey(survey, correction) if correction else survey
        stated = correction and "average" in correction.analysis.model_fields_set
        self.average: Average = options.average or (
            last.average if last and not stated else self.survey.analysis.average
        )
        self.calibration = Calibration(self.survey, folder.info.unit)
        self.info = folder.info.model_copy(
            update={"survey": self.survey, "calibrated": self.calibration.calibrated}
        )

    def correction_db(self, frequency_hz: int) -> float:
        """All that is added to a level."""
        return float(self.calibration.correction_db(frequency_hz))

    def basis(
        self,
        frequency_hz: int,
        calibration: Calibration | None = None,
        ambient: Mapping[int, float] | None = None,
    ) -> Basis:
        """The calibration and the ambient readings of one point go before the run's."""
        return Basis.of(
            self.info,
            frequency_hz,
            calibration or self.calibration,
            threshold_dbuvm=self.options.threshold_dbuvm,
            ambient=ambient,
        ).replace(corrected=self.corrected)

    def basis_of_sweeps(self) -> Basis:
        """Their terms change with the frequency, and stand in the tables."""
        return Basis(
            frequency_hz=0,
            calibrated=self.info.calibrated,
            simulated=self.info.simulated,
            corrected=self.corrected,
            nominal=self.calibration.has_nominal,
        )


class Opened(NamedTuple):
    runs: list[InputRun]  # at least one, all of one procedure
    broken: dict[str, str]  # the others, and why
    warnings: list[Message]


def open_runs(paths: Sequence[Path], options: AnalysisOptions, correction: Survey | None) -> Opened:
    if not paths:
        raise InputError(_("Name at least one run."))
    folders, broken, warnings, seen, several = [], {}, [], set(), len(paths) > 1
    for path in paths:
        if path.resolve() in seen:
            warnings.append(
                Message("run.named_twice", "{run} is named twice, and counts once.", run=path)
            )
            continue
        seen.add(path.resolve())
        try:
            folder = RunFolder(path)
            if folder.info.source == "pooled" and several:  # as a wildcard names it
                warnings.append(
                    Message(
                        "run.pooled_skipped", "{run} holds pooled tables, and is skipped.", run=path
                    )
                )
            else:
                folders.append(_with_journal(folder))
        except (InputError, OSError) as error:
            if not several:
                raise
            broken[str(path)] = str(error)
    if not folders:
        raise none_usable(broken)
    if len(kinds := {folder.info.survey.procedure: folder.path for folder in folders}) > 1:
        raise InputError(
            _(
                "Runs of different procedures cannot be pooled: {runs}. Analyze each kind apart.",
                runs=", ".join(f"{path} ({kind})" for kind, path in kinds.items()),
            )
        )
    runs, names = [], Counter(folder.path.resolve().name for folder in folders)
    for folder in folders:
        name = name if names[name := folder.path.resolve().name] == 1 else str(folder.path)
        runs.append(InputRun(folder, name, options, correction, among_several=several))
        warnings += [warning for warning in runs[-1].warnings if warning not in warnings]
    return Opened(runs, broken, warnings)


def none_usable(broken: dict[str, str]) -> InputError:
    reasons = (f"{run}: {reason}" for run, reason in broken.items())
    return InputError("\n".join([_("None of the runs can be used."), *reasons]))


def _with_journal(run: RunFolder) -> RunFolder:
    if run.info.source == "pooled":
        raise InputError(
            _(
                "{folder} holds pooled tables and no readings. To make them again, name its runs: "
                "drivetest analyze RUN... --out {folder}",
                folder=run.path,
            )
        )
    if not (run.path / JOURNAL).is_file():
        raise InputError(
            _("{folder} has lost its journal.sqlite. Copy the whole run again.", folder=run.path)
        )
    run.journal().close()
    return run


def differing(texts: Iterable[tuple[InputRun, str | None]]) -> str:
    """Each text with the runs that have it, or nothing if there is only one. None is no text."""
    names: dict[str, list[str]] = {}
    for run, text in texts:
        if text is not None:
            names.setdefault(text, []).append(run.name)
    listed = (
        f"{', '.join(runs[:MOST_NAMED])}{', …' * (len(runs) > MOST_NAMED)}: {text}"
        for text, runs in names.items()
    )
    return "; ".join(listed) if len(names) > 1 else ""
