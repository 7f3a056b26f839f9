"""A campaign: each run is reduced to bins on its own, and the bins are summed up together."""

from collections import Counter
from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from drivetest.analysis.campaign import agreement, cache
from drivetest.analysis.campaign.executors import work_all
from drivetest.analysis.campaign.worker import FIX
from drivetest.analysis.correction import corrected_survey
from drivetest.analysis.mobile.options import Options
from drivetest.analysis.mobile.outcome import conclude, read_areas
from drivetest.analysis.mobile.parts import Part, Setup
from drivetest.analysis.mobile.sinks import track_sink, write_notes
from drivetest.analysis.sources import Sources, none_usable
from drivetest.analysis.staging import Stage, last_summary
from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.common.progress import progress
from drivetest.store.folder import RunFolder
from drivetest.store.journal import Event
from drivetest.store.summary import Summary
from drivetest.survey.model import Survey


def analyze_campaign(
    sources: Sources,
    correction: Survey | None,
    options: Options,
    stage: Stage,
    jobs: int | None,
    scheduler: str | None,
) -> Summary:
    areas = read_areas(options)
    names = Counter(run.path.resolve().name for run in sources.runs)
    setups, entries, broken = {}, {}, {}
    for run in sources.runs:
        name = run.path.resolve().name
        try:
            entries[run.path] = cache.Entry(stage.folder, cache.fingerprint(run))
        except (InputError, OSError) as error:
            broken[run.path] = str(error)
        else:
            name = name if names[name] == 1 else str(run.path)
            setups[run.path] = _setup(run, name, correction, options)
    agreement.check_runs(list(setups.values()))

    changed = [path for path, entry in entries.items() if not entry.is_whole()]
    broken |= _work({path: entries[path] for path in changed}, jobs, scheduler)
    parts, notes, readings, warnings = [], list[Event](), 0, []
    for path in [path for path in setups if path not in broken]:
        bins, its_notes, count = entries[path].load()
        try:
            parts += [Part(setups[path], hz, spool) for hz, spool in bins.items() if len(spool)]
        except InputError as error:  # its survey does not cover one of its frequencies
            broken[path] = str(error)
        else:
            notes, readings = notes + its_notes, readings + count
            warnings += [] if count else [_("{run} holds no readings.", run=path)]
    reasons = {str(run.path): broken[run.path] for run in sources.runs if run.path in broken}
    whole = {path: setup for path, setup in setups.items() if path not in broken}
    if not whole:
        raise none_usable(sources.broken | reasons)

    for frequency_hz in sorted({part.frequency_hz for part in parts}):
        warnings += agreement.check_parts([p for p in parts if p.frequency_hz == frequency_hz])
    survey = agreement.pooled_survey(list(whole.values()), warnings)
    summary = conclude(list(whole.values()), parts, survey, areas, stage.tables, campaign=True)
    write_notes(stage.tables, notes)
    _write_track(stage.tables, (entries[path] for path in whole))
    cache.keep_only(stage.folder, entries.values())
    return summary.model_copy(
        update={
            "readings": readings,
            "unchanged_runs": [str(path) for path in whole if path not in changed],
            "broken_runs": reasons,
            "same_setup": agreement.same_setup(list(whole.values())),
            "corrected": any(setup.survey is not setup.info.survey for setup in whole.values()),
            "warnings": warnings + summary.warnings,
        }
    )


def _setup(run: RunFolder, name: str, correction: Survey | None, options: Options) -> Setup:
    """A run enters as it was last analysed, since each vehicle may have needed its own survey."""
    last = last_summary(run.path)
    survey = last.survey if last and last.corrected else run.info.survey
    if correction:
        survey = corrected_survey(survey, correction)
    chosen = correction and "average" in correction.analysis.model_fields_set
    if last and not options.average and not chosen:
        options = replace(options, average=last.average)
    return Setup(name, run.info, survey, options)


def _work(
    entries: dict[Path, cache.Entry], jobs: int | None, scheduler: str | None
) -> dict[Path, str]:
    """Fill the entries. Gives the runs that failed, and why."""
    broken = {}
    with (
        progress(_("Working the runs"), len(entries)) as advance,
        closing(work_all(list(entries), jobs, scheduler)) as outcomes,
    ):
        for path, outcome in outcomes:
            if isinstance(outcome, str):
                broken[path] = outcome
            else:
                entries[path].store(outcome)
            advance(1)
    return broken


def _write_track(folder: Path, entries: Iterable[cache.Entry]) -> None:
    """The runs' tracks one after another, each segment with a number of its own."""
    free = 0
    with track_sink(folder) as add:
        for entry in entries:
            first = free
            for fixes in entry.track().chunks():
                fixes["segment"] += first
                free = max(free, int(fixes["segment"].max()) + 1)
                add({name: fixes[name] for name in FIX.names or ()})
