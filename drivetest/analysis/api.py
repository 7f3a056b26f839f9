"""`analyze`: the tables of a run, or the pooled tables of several."""

import copy
import importlib
import logging
import os
from collections.abc import Sequence
from pathlib import Path

from drivetest.analysis.campaign import agreement
from drivetest.analysis.correction import corrected_survey
from drivetest.analysis.mobile.options import Options
from drivetest.analysis.mobile.parts import Setup
from drivetest.analysis.mobile.printout import drive_lines
from drivetest.analysis.mobile.single import analyze_drive
from drivetest.analysis.sources import Sources, open_sources
from drivetest.analysis.staging import Stage, check_pooled_folder, last_summary, staged
from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.method.mobile import Average
from drivetest.store.folder import RunFolder
from drivetest.store.info import RunInfo
from drivetest.store.kept import with_kept_files, with_moved_copies
from drivetest.store.meaning import run_cautions
from drivetest.store.summary import Summary
from drivetest.survey.calibration import Calibration
from drivetest.survey.loading import load_survey
from drivetest.survey.model import Survey

Place = str | os.PathLike[str]
MOST_JOBS = 61  # Windows waits on no more processes than this
_TAKEN_AT_POINTS = {
    "fixed": ("--threshold",),
    "portable": ("--threshold", "--average"),
    "noise": (),
    "site": (),
}


def analyze(
    runs: Place | RunFolder | Sequence[Place | RunFolder],
    *,
    out: Place | None = None,
    survey: Place | Survey | None = None,
    threshold_dbuvm: float | None = None,
    zone_m: float | None = None,
    grid_m: float | None = None,
    areas: Place | None = None,
    average: Average | None = None,
    min_samples: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Summary:
    """Make a run's tables from its raw record, or pool several runs into the folder `out`.

    The keywords are the flags of `drivetest analyze`. A broken run among several is left out, and
    named in the summary's `broken_runs`.
    """
    areas = None if areas is None else Path(areas)
    options = Options(threshold_dbuvm, zone_m, grid_m, areas, average, min_samples)
    _check_workers(jobs, scheduler)
    named = [runs] if isinstance(runs, str | os.PathLike | RunFolder) else runs
    paths = [run.path if isinstance(run, RunFolder) else Path(run) for run in named]
    correction = (
        survey if survey is None or isinstance(survey, Survey) else load_survey(Path(survey))
    )
    if out is None and len(paths) > 1:
        raise InputError(
            _("Several runs are pooled into a folder of their own. Name it with --out.")
        )
    sources = open_sources(paths)
    folder = paths[0] if out is None else Path(out)
    pooled = len(paths) > 1 or folder.resolve() != paths[0].resolve()
    if pooled:
        check_pooled_folder(folder)

    with staged(folder) as stage:
        first = sources.runs[0]
        if first.info.survey.procedure != "mobile":
            workers = {"--jobs": jobs, "--scheduler": scheduler}
            given = [flag for flag, value in workers.items() if value is not None]
            _refuse_unused(first.info.survey.procedure, [*options.flags_given(), *given])
            summary = _at_points(sources, correction, options, stage)
        elif len(paths) > 1:
            from drivetest.analysis.campaign.pooling import analyze_campaign

            summary = analyze_campaign(sources, correction, options, stage, jobs, scheduler)
        else:
            # `first` keeps its own survey, since the channels that were logged are history.
            info = _corrected(first, correction).info
            setup = Setup(first.path.resolve().name, info, info.survey, options)
            summary = analyze_drive(first, setup, stage.tables, stage.scratch)
        summary = _with_sources(summary, sources, corrected=correction is not None, pooled=pooled)
        earlier = map(last_summary, {folder, sources.runs[0].path})
        if not summary.corrected and any(before and before.corrected for before in earlier):
            summary.warnings.append(
                _(
                    "The last analysis used a corrected survey. These tables are from the run's "
                    "own again: repeat --survey to keep the correction."
                )
            )
        summary = stage.publish(summary, _pooled_info(sources, summary) if pooled else None)
    for warning in summary.warnings:
        logging.getLogger(__name__).warning(warning)
    if summary.survey.procedure == "mobile":
        summary.lines.extend(drive_lines(summary, folder))
    elif cautions := run_cautions(summary):
        summary.lines.append(_("These figures: {phrases}", phrases="; ".join(cautions)))
    return summary


def _check_workers(jobs: int | None, scheduler: str | None) -> None:
    if jobs is not None and scheduler is not None:
        raise InputError(_("Give --jobs or --scheduler, not both."))
    if jobs is not None and not 1 <= jobs <= MOST_JOBS:
        raise InputError(_("--jobs must be from 1 to {most}.", most=MOST_JOBS))


def _refuse_unused(name: str, given: Sequence[str]) -> None:
    if flags := [flag for flag in given if flag not in _TAKEN_AT_POINTS[name]]:
        raise InputError(
            _(
                'A run with procedure = "{procedure}" does not take {flags}. Leave that out, or '
                "change the run's settings with --survey.",
                flags=", ".join(flags),
                procedure=name,
            )
        )


def _at_points(
    sources: Sources, correction: Survey | None, options: Options, stage: Stage
) -> Summary:
    """Every procedure but the drive has an `analyze` of its own."""
    name = sources.runs[0].info.survey.procedure
    taken = _TAKEN_AT_POINTS[name]
    several = len(sources.runs) + len(sources.broken) > 1
    lasts = [last_summary(run.path) if several else None for run in sources.runs]
    runs = [
        _corrected(_as_it_enters(run, last, correction, sources.warnings), correction)
        for run, last in zip(sources.runs, lasts, strict=True)
    ]
    if options.average:
        runs = [_with_average(run, options.average) for run in runs]
    setups = [Setup(run.path.resolve().name, run.info, run.info.survey, options) for run in runs]
    if "--average" in taken:
        agreement.check_runs(setups)
    extra = {"threshold_dbuvm": options.threshold_dbuvm} if taken else {}
    procedure = importlib.import_module(f"drivetest.analysis.{name}")
    summary: Summary = procedure.analyze(runs, stage.tables, **extra)
    corrected = any(last and last.corrected for last in lasts)
    return summary.model_copy(
        update={"corrected": corrected, "same_setup": agreement.same_setup(setups)}
    )


def _as_it_enters(
    run: RunFolder, last: Summary | None, correction: Survey | None, warnings: list[str]
) -> RunFolder:
    """A pooled run keeps the survey and the average of its `last` analysis, as a drive does."""
    if last and last.corrected:
        return _with_survey(run, with_moved_copies(run.path, last.survey))
    run = _with_kept_files(run, correction, warnings)
    return _with_average(run, last.average) if last else run


def _with_average(run: RunFolder, average: Average) -> RunFolder:
    settings = run.info.survey.analysis.model_copy(update={"average": average})
    return _corrected(run, Survey(analysis=settings))


def _with_kept_files(run: RunFolder, correction: Survey | None, warnings: list[str]) -> RunFolder:
    if correction and run.info.survey.procedure in correction.model_fields_set:
        return run  # the corrected section names its own
    survey, changed = with_kept_files(run.path, run.info.survey)
    warnings += [text for text in changed if text not in warnings]
    seen = copy.copy(run)
    seen.info = run.info.model_copy(update={"survey": survey})
    return seen


def _corrected(run: RunFolder, correction: Survey | None) -> RunFolder:
    """The run as if it had been made with the corrected survey. Its run.json stays as it is."""
    if correction is None:
        return run
    return _with_survey(run, corrected_survey(run.info.survey, correction))


def _with_survey(run: RunFolder, survey: Survey) -> RunFolder:
    calibrated = Calibration(survey, run.info.unit).calibrated
    seen = copy.copy(run)
    seen.info = run.info.model_copy(update={"survey": survey, "calibrated": calibrated})
    return seen


def _with_sources(summary: Summary, sources: Sources, *, corrected: bool, pooled: bool) -> Summary:
    broken = sources.broken | summary.broken_runs
    left_out = [
        _("{run} is left out: {reason}", run=run, reason=why) for run, why in broken.items()
    ]
    names = [str(run.path) for run in sources.runs if str(run.path) not in broken]
    return summary.model_copy(
        update={
            "runs": names if pooled else [],
            "broken_runs": broken,
            "corrected": corrected or summary.corrected,
            "warnings": [*sources.warnings, *left_out, *summary.warnings],
        }
    )


def _pooled_info(sources: Sources, summary: Summary) -> RunInfo:
    infos = [run.info for run in sources.runs if str(run.path) in summary.runs]
    revisits_s = [info.revisit_s for info in infos if info.revisit_s is not None]
    return RunInfo(
        source="pooled",
        survey=summary.survey,
        unit=infos[0].unit,
        calibrated=summary.calibrated,
        simulated=summary.simulated,
        layout="route" if all(info.layout == "route" for info in infos) else "scattered",
        instrument="; ".join(dict.fromkeys(info.instrument for info in infos if info.instrument)),
        revisit_s=max(revisits_s, default=None),
    )
