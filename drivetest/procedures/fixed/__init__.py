"""Fixed measurement: a level against time at one place (SRMC 7.2.1, GB/T 14109 9.2, MF/HF)."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from drivetest.procedures.procedure import Demo, Plan, PlanOptions, Procedure
from drivetest.survey.traits import Traits

if TYPE_CHECKING:
    from drivetest.acquire.options import LogOptions
    from drivetest.analysis.job import Job
    from drivetest.store.folder import RunFolder
    from drivetest.store.summary import Summary
    from drivetest.survey.model import Survey


class FixedProcedure(Procedure):
    name = "fixed"
    traits = Traits(
        main_table="periods",
        main_layer="stations",
        file_shape="series",
        needs_dates=True,
        keeps_gaps=True,
    )
    flags = ("analyze --threshold", "log --point")

    def plan(self, survey: Survey, options: PlanOptions) -> Plan:
        from drivetest.procedures.fixed.plan import plan

        return plan(survey)

    def log(self, survey: Survey, options: LogOptions) -> None:
        from drivetest.procedures.fixed.log import log

        log(survey, options)

    def analyze(self, job: Job) -> Summary:
        from drivetest.procedures.fixed.analysis import analyze

        return analyze(job)

    def write_page(self, run: RunFolder, out: Path) -> None:
        from drivetest.procedures.fixed.report import write_page

        write_page(run, out)

    def write_workbook(self, run: RunFolder, out: Path) -> None:
        from drivetest.procedures.fixed.results import write_workbook

        write_workbook(run, out)

    def demo(self, out: Path, live: str | None) -> Demo:
        from drivetest.procedures.fixed.demo import demo

        return demo(out)
