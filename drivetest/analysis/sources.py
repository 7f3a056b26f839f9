"""The runs that an analysis was given: those that open, and why the others do not."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.store.folder import JOURNAL, RunFolder


@dataclass(frozen=True)
class Sources:
    runs: list[RunFolder] = field(default_factory=list)  # at least one, all of one procedure
    broken: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def open_sources(paths: Sequence[Path]) -> Sources:
    if not paths:
        raise InputError(_("Name at least one run."))
    sources, seen = Sources(), set()
    for path in paths:
        if path.resolve() in seen:
            sources.warnings.append(_("{run} is named twice, and counts once.", run=path))
            continue
        seen.add(path.resolve())
        try:
            run = RunFolder(path)
            if run.info.source == "pooled" and len(paths) > 1:  # as a wildcard names it
                sources.warnings.append(_("{run} holds pooled tables, and is skipped.", run=path))
            else:
                sources.runs.append(_with_journal(run))
        except (InputError, OSError) as error:
            if len(paths) == 1:
                raise
            sources.broken[str(path)] = str(error)
    if not sources.runs:
        raise none_usable(sources.broken)
    if len(kinds := {run.info.survey.procedure: run.path for run in sources.runs}) > 1:
        raise InputError(
            _(
                "Runs of different procedures cannot be pooled: {runs}. Analyze each kind apart.",
                runs=", ".join(f"{path} ({kind})" for kind, path in kinds.items()),
            )
        )
    return sources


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
