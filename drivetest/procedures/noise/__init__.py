"""Urban radio noise (GB/T 15658)."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from drivetest.common.clock import Clock
from drivetest.common.language import N_
from drivetest.procedures.procedure import Demo, Plan, PlanOptions, Procedure
from drivetest.survey.traits import Traits

if TYPE_CHECKING:
    from drivetest.acquire.check.receiver import ReceiverCheck
    from drivetest.acquire.options import LogOptions
    from drivetest.analysis.job import Job
    from drivetest.store.folder import RunFolder
    from drivetest.store.summary import Summary
    from drivetest.survey.model import Survey


class NoiseProcedure(Procedure):
    name = "noise"
    traits = Traits(
        main_table="noise",
        main_layer="noise",
        corrects_height=False,
        input_files=("layer",),
        calibration_keys=(
            "bandwidth", "bandwidth_kind", "self_noise", "voltmeter", "insertion_loss",
            "hour_correction",
        ),
        keeps_gaps=True,
        typed_sheets=True,
        takes_sweeps=True,
        level_name=N_("Fa in dB above kT0b"),
    )  # fmt: skip
    flags = ("plan --out", "log --point", "log --self-noise", "log --day", "log --area")

    def plan(self, survey: Survey, options: PlanOptions) -> Plan:
        from drivetest.procedures.noise.plan import plan

        return plan(survey, options.survey_path, options.out)

    def log(self, survey: Survey, options: LogOptions) -> None:
        from drivetest.procedures.noise.log import log

        log(survey, options)

    def analyze(self, job: Job) -> Summary:
        from drivetest.procedures.noise.analysis import analyze

        return analyze(job)

    def write_page(self, run: RunFolder, out: Path) -> None:
        from drivetest.procedures.noise.report import write_page

        write_page(run, out)

    def write_workbook(self, run: RunFolder, out: Path) -> None:
        from drivetest.procedures.noise.sheets import write_workbook

        write_workbook(run, out)

    def demo(self, out: Path, live: str | None) -> Demo:
        from drivetest.procedures.noise.demo import demo

        return demo(out)

    def receiver_check(self, survey: Survey, clock: Clock) -> ReceiverCheck:
        from drivetest.procedures.noise.check import NoiseCheck

        return NoiseCheck(survey, clock)

    def check_input_files(self, survey: Survey) -> None:
        if survey.noise.layer:
            from drivetest.procedures.noise.layout import PointLayout

            PointLayout(survey.noise)
