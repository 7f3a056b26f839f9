"""The electromagnetic environment of a monitoring site (GB/T 25003)."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from drivetest.common.clock import Clock
from drivetest.procedures.procedure import Demo, Plan, PlanOptions, Procedure
from drivetest.survey.traits import Traits

if TYPE_CHECKING:
    from drivetest.acquire.check.receiver import ReceiverCheck
    from drivetest.acquire.options import LogOptions
    from drivetest.analysis.job import Job
    from drivetest.store.folder import RunFolder
    from drivetest.store.summary import Summary
    from drivetest.survey.model import Survey


class SiteProcedure(Procedure):
    name = "site"
    traits = Traits(
        main_table="spectrum",
        main_layer="station",
        corrects_height=False,
        calibration_keys=("bandwidth", "detector", "refer"),
        input_files=("transmitters", "obstacles"),
        file_shape="spectrum",
        in_time_order=False,
        takes_sweeps=True,
        has_channels=False,
    )
    flags = ("log --point",)

    def plan(self, survey: Survey, options: PlanOptions) -> Plan:
        from drivetest.procedures.site.plan import plan

        return plan(survey)

    def log(self, survey: Survey, options: LogOptions) -> None:
        from drivetest.procedures.site.log import log

        log(survey, options)

    def analyze(self, job: Job) -> Summary:
        from drivetest.procedures.site.analysis import analyze

        return analyze(job)

    def write_page(self, run: RunFolder, out: Path) -> None:
        from drivetest.procedures.site.report import write_page

        write_page(run, out)

    def write_workbook(self, run: RunFolder, out: Path) -> None:
        from drivetest.procedures.site.sheets import write_workbook

        write_workbook(run, out)

    def demo(self, out: Path, live: str | None) -> Demo:
        from drivetest.procedures.site.demo import demo

        return demo(out)

    def receiver_check(self, survey: Survey, clock: Clock) -> ReceiverCheck:
        from drivetest.procedures.site.check import SiteCheck

        return SiteCheck(survey, clock)

    def check_input_files(self, survey: Survey) -> None:
        from drivetest.procedures.site.lists import check_lists

        check_lists(survey.site)
