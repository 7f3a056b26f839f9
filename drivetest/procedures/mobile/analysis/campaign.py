"""A campaign: each run is reduced to bins on its own, and the bins are summed up together."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import closing
from pathlib import Path

from drivetest.analysis.job import Job
from drivetest.analysis.options import AnalysisOptions
from drivetest.analysis.runs import InputRun, differing
from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.common.message import Message
from drivetest.common.progress import progress
from drivetest.common.quantities import format_frequency
from drivetest.method.field import height_correction_db
from drivetest.procedures.mobile.analysis.drive import conclude, read_areas
from drivetest.procedures.mobile.analysis.pool import Part
from drivetest.procedures.mobile.analysis.sinks import track_sink, write_notes
from drivetest.procedures.mobile.analysis.workers import (
    FIX,
    Entry,
    fingerprint,
    keep_only,
    work_all,
)
from drivetest.store.events import Event
from drivetest.store.phrases import height_text
from drivetest.store.summary import Summary
from drivetest.survey.model import Survey

SAME_HEIGHT_DB = 1.0  # by formula (5): heights within 12 % of one another


def check_parts(parts: Sequence[Part]) -> Iterator[Message]:
    """Refuse, or give a warning for each difference, among one frequency's parts."""
    frequency_hz = parts[0].frequency_hz
    yield from _check_heights(parts)
    thresholds = ((part.run, part.basis.threshold_dbuvm) for part in parts)
    if kinds := differing((s, None if value is None else f"{value:g}") for s, value in thresholds):
        raise InputError(
            _(
                "At {frequency} the runs differ in their threshold ({kinds}). Choose one with "
                "--threshold, or give one --survey for all.",
                frequency=format_frequency(frequency_hz),
                kinds=kinds,
            )
        )
    for setting in (_detector, _bandwidth, _polarisation):
        if kinds := differing((part.run, setting(part)) for part in parts):
            yield Message(
                "campaign.settings_differ",
                "At {frequency}, runs that were measured differently are pooled ({kinds}).",
                frequency=format_frequency(frequency_hz),
                kinds=kinds,
            )


def _check_heights(parts: Sequence[Part]) -> Iterator[Message]:
    terms = [part.basis for part in parts]

    def kinds() -> str:
        return differing(
            (part.run, height_text(part.basis.reference_height_m, part.basis.height_correction_db))
            for part in parts
        )

    if not kinds():
        return
    frequency = format_frequency(parts[0].frequency_hz)
    known_db = [height_correction_db(t.reference_height_m) for t in terms if t.reference_height_m]
    unknown_beside_corrected = len(known_db) < len(terms) and any(
        t.height_correction_db for t in terms
    )
    if max(known_db) - min(known_db) > SAME_HEIGHT_DB or unknown_beside_corrected:
        raise InputError(
            _(
                "At {frequency} the runs differ in their height correction ({kinds}). Bring them "
                "to one height: analyze a run with its corrected --survey first, or give one "
                "--survey for all.",
                frequency=frequency,
                kinds=kinds(),
            )
        )
    yield Message(
        "campaign.heights_differ",
        "At {frequency}, runs of different height or height correction are pooled ({kinds}).",
        frequency=frequency,
        kinds=kinds,
    )


def _detector(part: Part) -> str | None:
    channel = part.basis.channel
    return channel.detector if channel else None


def _bandwidth(part: Part) -> str | None:
    channel = part.basis.channel
    return format_frequency(channel.bandwidth_hz) if channel and channel.bandwidth_hz else None


def _polarisation(part: Part) -> str | None:
    return part.basis.polarisation


def pooled_survey(runs: Sequence[InputRun], warnings: list[Message]) -> Survey:
    """The first run's, with every run's channels, and what the runs agree on."""

    def agreed(of: Callable[[Survey], Hashable], complaint: Message) -> Survey | None:
        stating = {of(s.survey): s.survey for s in reversed(runs) if of(s.survey) is not None}
        if len(stating) > 1:
            warnings.append(complaint)
        return next(iter(stating.values())) if len(stating) == 1 else None

    sited = agreed(
        lambda s: s.transmitter and (round(s.transmitter.lon, 4), round(s.transmitter.lat, 4)),
        Message(
            "campaign.transmitters_differ",
            "The runs name different transmitters, so no path loss is fitted. Give one --survey.",
        ),
    )
    required = agreed(
        lambda s: s.analysis.required_share,
        Message(
            "campaign.shares_differ",
            "The runs differ in required_share, so there is no verdict. Give one --survey.",
        ),
    )
    if len({run.info.simulated for run in runs}) > 1:
        warnings.append(
            Message(
                "campaign.partly_simulated",
                "Simulated and measured runs are pooled. The result counts as simulated.",
            )
        )
    if not runs[0].calibration.calibrated:
        warnings.append(
            Message(
                "campaign.uncalibrated",
                "Uncalibrated runs agree only if receiver, gain and antenna were the same in all.",
            )
        )
    first = runs[0].survey
    channels = {c.frequency_hz: c for s in reversed(runs) for c in s.survey.channels}
    share = required.analysis.required_share if required else None
    return first.model_copy(
        update={
            "channels": tuple(channels[frequency_hz] for frequency_hz in sorted(channels)),
            "transmitter": sited.transmitter if sited else None,
            "analysis": first.analysis.model_copy(update={"required_share": share}),
        }
    )


def analyze_campaign(job: Job) -> Summary:
    areas = read_areas(job.options)
    entries, broken = {}, {}
    for run in job.runs:
        try:
            entries[run] = Entry(job.folder, fingerprint(run))
        except (InputError, OSError) as error:
            broken[run] = str(error)
    changed = {run: entry for run, entry in entries.items() if not entry.is_whole()}
    job.leave_out(broken | _work(changed, job.options))

    parts, notes, readings, warnings = [], list[Event](), 0, list[Message]()
    for run in job.runs:
        bins, its_notes, count = entries[run].load()
        try:
            parts += [Part(run, hz, spool) for hz, spool in bins.items() if len(spool)]
        except InputError as error:  # its survey does not cover one of its frequencies
            job.leave_out({run: str(error)})
        else:
            notes, readings = notes + its_notes, readings + count
            warnings += (
                []
                if count
                else [Message("campaign.empty_run", "{run} holds no readings.", run=run.path)]
            )
    for frequency_hz in sorted({part.frequency_hz for part in parts}):
        warnings += check_parts([p for p in parts if p.frequency_hz == frequency_hz])
    survey = pooled_survey(job.runs, warnings)
    unchanged = [run for run in job.runs if run not in changed]
    summary = conclude(
        job, parts, survey, areas, readings=readings, unchanged=unchanged, earlier_warnings=warnings
    )
    write_notes(job.out, notes)
    _write_track(job.out, (entries[run] for run in job.runs))
    keep_only(job.folder, entries.values())
    return summary


def _work(entries: dict[InputRun, Entry], options: AnalysisOptions) -> dict[InputRun, str]:
    """Fill the entries. Gives the runs that failed, and why."""
    runs, broken = {run.path: run for run in entries}, {}
    with (
        progress(_("Working the runs"), len(entries)) as advance,
        closing(work_all(list(runs), options.jobs, options.scheduler)) as outcomes,
    ):
        for path, outcome in outcomes:
            if isinstance(outcome, str):
                broken[runs[path]] = outcome
            else:
                entries[runs[path]].store(outcome)
            advance(1)
    return broken


def _write_track(folder: Path, entries: Iterable[Entry]) -> None:
    """The runs' tracks one after another, each segment with a number of its own."""
    free = 0
    with track_sink(folder) as add:
        for entry in entries:
            first = free
            for fixes in entry.track().chunks():
                fixes["segment"] += first
                free = max(free, int(fixes["segment"].max()) + 1)
                add({name: fixes[name] for name in FIX.names or ()})
