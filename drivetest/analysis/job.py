"""One analysis: its runs, the rules for pooling them, and the summary that all procedures give."""

import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from drivetest.analysis.amending import AmendingFile, keeping
from drivetest.analysis.options import AnalysisOptions
from drivetest.analysis.runs import InputRun, Opened, differing, none_usable, open_runs
from drivetest.analysis.staging import Stage, check_pooled_folder, last_summary, staged
from drivetest.analysis.terms import applied_changes, stated_changes, stated_terms
from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.common.message import Message
from drivetest.store.basis import Basis
from drivetest.store.folder import MAP_INFO, RunFolder
from drivetest.store.info import InputFile, RunInfo
from drivetest.store.inputs import input_files, refuse_overwriting, run_inputs, survey_inputs
from drivetest.store.phrases import average_text, field_unit, run_cautions
from drivetest.store.summary import AnalysedRun, ShownAmendment, Summary
from drivetest.survey.changes import differences, stored, values_by_key
from drivetest.survey.loading import load_survey
from drivetest.survey.model import Survey
from drivetest.survey.plausibility import unlikely_median, unlikely_threshold, unlikely_values


class Job:
    def __init__(
        self,
        opened: Opened,
        options: AnalysisOptions,
        stage: Stage,
        *,
        named: int,
        pooled: bool,
        correction: Survey | None,
    ) -> None:
        self.runs, self._broken, self._warnings = opened
        self.options, self._stage, self._pooled = options, stage, pooled
        self._correction = correction
        self.several = named > 1  # though fewer of them may have opened
        self.folder = stage.folder  # where the tables will be
        self.out, self.scratch = stage.tables, stage.scratch

    @property
    def survey(self) -> Survey:
        return self.runs[0].survey

    @property
    def calibrated(self) -> bool:
        return self.runs[0].info.calibrated

    @property
    def same_setup(self) -> bool:
        """Whether one reading would be one field in every run."""
        return all(_signal_path(run) == _signal_path(self.runs[0]) for run in self.runs)

    def unused_threshold(self, bases: Sequence[Basis]) -> list[Message]:
        """A warning, if a survey's threshold could not be used."""
        if any(basis.threshold_at_input and basis.threshold_dbuvm is None for basis in bases):
            return [
                Message(
                    "run.input_threshold_unused",
                    "The survey's threshold is a level at the receiver's input, and the run has "
                    "no calibration from there to a field, so they are not compared.",
                )
            ]
        stated = any(c.threshold is not None for r in self.runs for c in r.survey.channels)
        if self.calibrated or not stated or all(b.threshold_dbuvm is not None for b in bases):
            return []
        return [
            Message(
                "run.threshold_unused",
                "The survey's threshold is in dBµV/m and the run is uncalibrated, so they are not "
                "compared. Give --threshold in the run's own dB, or the receiver's offset.",
            )
        ]

    def check_pooling(self, *, averaged: bool) -> None:
        """Refuse runs whose figures cannot stand beside one another."""
        if kinds := differing((run, field_unit(run.info.calibrated)) for run in self.runs):
            raise InputError(
                _(
                    "Calibrated and uncalibrated runs cannot be pooled ({kinds}). Analyze the "
                    "uncalibrated ones with a --survey that gives the receiver's offset first.",
                    kinds=kinds,
                )
            )
        if averaged and (kinds := differing((r, average_text(r.average)) for r in self.runs)):
            raise InputError(
                _(
                    "The runs differ in their average ({kinds}). Choose one with --average.",
                    kinds=kinds,
                )
            )

    def leave_out(self, reasons: dict[InputRun, str]) -> None:
        """Go on without these runs, if any other is left."""
        self._broken |= {str(run.path): reasons[run] for run in self.runs if run in reasons}
        self.runs = [run for run in self.runs if run not in reasons]
        if not self.runs:
            raise none_usable(self._broken)

    def summary(
        self,
        bases: Sequence[Basis],
        *,
        lines: Sequence[str] = (),
        warnings: Sequence[Message] = (),
        **own: Any,
    ) -> Summary:
        """`own` are further fields of the summary, which only the procedure knows."""
        left_out = [
            Message(
                "run.left_out",
                "{run} is left out: {reason}",
                run=run,
                reason=Message.from_sentence(reason),
            )
            for run, reason in self._broken.items()
        ]
        summary = Summary(
            **{"survey": self.survey} | own,
            bases=list(bases),
            nominal=any(basis.nominal for basis in bases),
            calibrated=self.calibrated,
            simulated=any(run.info.simulated for run in self.runs),
            corrected=any(run.corrected for run in self.runs),
            amendments=self._amendments(),
            sources=[self._source(run) for run in self.runs],
            average=self.runs[0].average,
            same_setup=self.same_setup,
            runs=[str(run.path) for run in self.runs if self._pooled],
            broken_runs=self._broken,
            lines=list(lines),
            messages=list(
                dict.fromkeys([*self._warnings, *left_out, *self._unlikely(), *warnings])
            ),
        )
        if lines and (cautions := run_cautions(summary)):
            summary.lines.append(_("These figures: {phrases}", phrases="; ".join(cautions)))
        return summary

    def _unlikely(self) -> Iterator[Message]:
        for run in self.runs:
            yield from unlikely_values(run.survey)
        if self.calibrated:  # otherwise it is in the run's own dB
            yield from unlikely_threshold("--threshold", self.options.threshold_dbuvm)

    def _source(self, run: InputRun) -> AnalysedRun:
        path = relative = str(run.path.resolve())
        with suppress(ValueError):  # on another of Windows' drives
            relative = Path(os.path.relpath(path, self.folder.resolve())).as_posix()
        return AnalysedRun(
            path=path,
            relative_path=relative,
            created=run.recorded.created,
            records=run.records,
            logging=run.logging,
            amendments=len(run.amended.all),
            by_survey=run.by_survey,
            terms=stated_terms(run.survey),
        )

    def _amendments(self) -> list[ShownAmendment]:
        """What several runs were given at one time stands once."""
        shown: dict[object, ShownAmendment] = {}
        for run in self.runs:
            used = values_by_key(stored(run.survey))
            by_amendments = values_by_key(stored(run.amended_survey))
            replaced = {key for key, _old, _new in differences(by_amendments, used)}
            for one in run.amended.all:
                aside = any(key in replaced for key, _old, _new in one.differences)
                first = ShownAmendment(
                    date=one.date, file=one.file, differences=one.differences, set_aside=aside
                )
                first = shown.setdefault((one.date, aside, *one.differences), first)
                first.runs.extend([run.name] if self.several else [])
        return sorted(shown.values(), key=lambda one: one.date)

    def _changed_terms(self, summary: Summary, before: Summary | None) -> Iterator[Message]:
        """As applied, where the bases of both analyses hold them, and otherwise as stated."""
        earlier = {source.created: source.terms for source in (before.sources if before else ())}
        by_bases = bool(
            before
            and len(self.runs) == 1 >= len(before.runs)
            and all(basis.frequency_hz for basis in summary.bases)
            and not any(basis.mixed for basis in (*summary.bases, *before.bases))
        )
        if before and by_bases:
            yield from applied_changes(before.bases, summary.bases)
        for run, source in zip(self.runs, summary.sources, strict=True):
            new = source.terms
            old = earlier.get(source.created)
            if old is None:
                old = stated_terms(run.last.survey if run.last else run.uncorrected)
            if by_bases:  # which do not hold the procedure's own terms
                own = f"{run.survey.procedure}."
                old, new = ({k: v for k, v in t.items() if k.startswith(own)} for t in (old, new))
            yield from stated_changes(run.name, old, new)

    def _inputs(self, before: Summary | None) -> list[InputFile]:
        found = [*(before.inputs if before else ())]
        found += input_files(filter(None, [self.options.areas]))
        found += survey_inputs(self._correction) if self._correction else []
        for run in self.runs:
            found += (file for amendment in run.amended.all for file in amendment.inputs)
            if self._pooled:
                found += [*run_inputs(run.recorded), *(run.last.inputs if run.last else ())]
        if (self.folder / MAP_INFO).exists():  # it is about to go, but its places are not
            from drivetest.store.map_info import folder_inputs  # which loads slowly

            with suppress(InputError):
                found += folder_inputs(RunFolder(self.folder))
        return list(dict.fromkeys(found))

    def publish(self, summary: Summary) -> Summary:
        """Put the tables in the place of the old ones, and give the warnings."""
        here, own = last_summary(self.folder) if self._pooled else None, self.runs[0].last
        before = here or (None if self.several else own)
        summary.inputs.extend(self._inputs(before))
        # Imported into the folder of its own run, a file may have the name of a table.
        imported = (file for run in self.runs for file in run_inputs(run.recorded) if file.mark)
        tables = (self.folder / path.name for path in self.out.iterdir())
        refuse_overwriting(tables, imported)
        summary.messages.extend(self._changed_terms(summary, before))
        if summary.calibrated:
            for channel in summary.channels:
                summary.messages.extend(unlikely_median(channel.frequency_hz, channel.e50_dbuvm))
        if not summary.by_survey and any(last and last.by_survey for last in (here, own)):
            summary.messages.append(
                Message(
                    "run.correction_dropped",
                    "The last analysis used a corrected survey. These tables are from the run's "
                    "own again: repeat --survey to keep the correction.",
                )
            )
        with keeping([run.amended for run in self.runs]):
            info = self._pooled_info(summary) if self._pooled else None
            summary = self._stage.publish(summary, info)
        for warning in summary.warnings:
            logging.getLogger(__name__).warning(warning)
        return summary

    def _pooled_info(self, summary: Summary) -> RunInfo:
        infos = [run.info for run in self.runs]
        return RunInfo(
            source="pooled",
            inputs=[],
            survey=summary.survey,
            unit=infos[0].unit,
            calibrated=summary.calibrated,
            simulated=summary.simulated,
            layout="route" if all(info.layout == "route" for info in infos) else "scattered",
            instrument="; ".join(dict.fromkeys(i.instrument for i in infos if i.instrument)),
            revisit_s=max((i.revisit_s for i in infos if i.revisit_s is not None), default=None),
        )


def _signal_path(run: InputRun) -> tuple[object, ...]:
    """What turns a reading into a field."""
    survey = run.survey
    offset = survey.receiver and survey.receiver.offset
    return run.info.unit, survey.antennas, survey.cable, survey.preamplifier, offset


@contextmanager
def start_job(
    paths: Sequence[Path],
    options: AnalysisOptions,
    out: Path | None,
    correction: Path | Survey | None,
    amend: Path | None = None,
) -> Iterator[Job]:
    """Nothing in the folder changes before `Job.publish`."""
    if isinstance(correction, Path):
        correction = load_survey(correction)
    if out is None and len(paths) > 1:
        raise InputError(
            _("Several runs are pooled into a folder of their own. Name it with --out.")
        )
    opened = open_runs(paths, options, correction, AmendingFile.read(amend) if amend else None)
    folder = out or paths[0]
    if pooled := len(paths) > 1 or folder.resolve() != paths[0].resolve():
        check_pooled_folder(folder)
    with staged(folder) as stage:
        yield Job(opened, options, stage, named=len(paths), pooled=pooled, correction=correction)
