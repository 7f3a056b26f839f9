"""One analysis: its runs, the rules for pooling them, and the summary that all procedures give."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from drivetest.analysis.options import AnalysisOptions
from drivetest.analysis.runs import InputRun, Opened, differing, none_usable, open_runs
from drivetest.analysis.staging import Stage, check_pooled_folder, last_summary, staged
from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.common.message import Message
from drivetest.store.basis import Basis
from drivetest.store.info import RunInfo
from drivetest.store.phrases import average_text, field_unit, run_cautions
from drivetest.store.summary import Summary
from drivetest.survey.loading import load_survey
from drivetest.survey.model import Survey


class Job:
    def __init__(
        self, opened: Opened, options: AnalysisOptions, stage: Stage, *, named: int, pooled: bool
    ) -> None:
        self.runs, self._broken, self._warnings = opened
        self.options, self._stage, self._pooled = options, stage, pooled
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
        stated = any(c.threshold_dbuvm is not None for r in self.runs for c in r.survey.channels)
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
            average=self.runs[0].average,
            same_setup=self.same_setup,
            runs=[str(run.path) for run in self.runs if self._pooled],
            broken_runs=self._broken,
            lines=list(lines),
            messages=list(dict.fromkeys([*self._warnings, *left_out, *warnings])),
        )
        if lines and (cautions := run_cautions(summary)):
            summary.lines.append(_("These figures: {phrases}", phrases="; ".join(cautions)))
        return summary

    def publish(self, summary: Summary) -> Summary:
        """Put the tables in the place of the old ones, and give the warnings."""
        earlier = map(last_summary, {self.folder, self.runs[0].path})
        if not summary.corrected and any(before and before.corrected for before in earlier):
            summary.messages.append(
                Message(
                    "run.correction_dropped",
                    "The last analysis used a corrected survey. These tables are from the run's "
                    "own again: repeat --survey to keep the correction.",
                )
            )
        summary = self._stage.publish(summary, self._pooled_info(summary) if self._pooled else None)
        for warning in summary.warnings:
            logging.getLogger(__name__).warning(warning)
        return summary

    def _pooled_info(self, summary: Summary) -> RunInfo:
        infos = [run.info for run in self.runs]
        return RunInfo(
            source="pooled",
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
) -> Iterator[Job]:
    """Nothing in the folder changes before `Job.publish`."""
    if isinstance(correction, Path):
        correction = load_survey(correction)
    if out is None and len(paths) > 1:
        raise InputError(
            _("Several runs are pooled into a folder of their own. Name it with --out.")
        )
    opened = open_runs(paths, options, correction)
    folder = out or paths[0]
    if pooled := len(paths) > 1 or folder.resolve() != paths[0].resolve():
        check_pooled_folder(folder)
    with staged(folder) as stage:
        yield Job(opened, options, stage, named=len(paths), pooled=pooled)
