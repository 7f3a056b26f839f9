"""What every procedure provides.

All procedures are loaded at each start, so a verb imports its code only when it is called.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from drivetest.common.clock import Clock, SystemClock
from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.survey.traits import Traits

if TYPE_CHECKING:
    from drivetest.acquire.check.receiver import ReceiverCheck
    from drivetest.acquire.options import LogOptions
    from drivetest.analysis.job import Job
    from drivetest.store.folder import RunFolder
    from drivetest.store.summary import Summary
    from drivetest.survey.model import Survey


class PlanOptions(NamedTuple):
    survey_path: Path
    revisit_s: float | None = None
    out: Path | None = None


class Plan(NamedTuple):
    figures: Mapping[str, object]  # for --json
    lines: list[str]


class Demo(NamedTuple):
    """The runs that a demo has logged. They are then analysed, reported and exported."""

    runs: Sequence[Path]
    pooled: Path | None = None  # the folder for their tables, if they are several
    workbook: str = "record.xlsx"
    layers: str = "layers.gpkg"
    lines: Sequence[str] = ()  # to say after the summary
    files: Sequence[Path] = ()  # further ones to open


class Procedure(ABC):
    name: str
    traits: Traits
    flags: tuple[str, ...] = ()  # those that not every procedure takes, as in "log --point"

    @abstractmethod
    def plan(self, survey: Survey, options: PlanOptions) -> Plan: ...

    @abstractmethod
    def log(self, survey: Survey, options: LogOptions) -> None:
        """Measure until it is done, or until `options.stop` is set."""

    @abstractmethod
    def analyze(self, job: Job) -> Summary:
        """Write the tables into `job.out`, and finish with `job.summary`."""

    @abstractmethod
    def write_page(self, run: RunFolder, out: Path) -> None: ...

    @abstractmethod
    def write_workbook(self, run: RunFolder, out: Path) -> None: ...

    def demo(self, out: Path, live: str | None) -> Demo:
        raise InputError(_('There is no demo of procedure = "{name}".', name=self.name))

    def receiver_check(self, survey: Survey, clock: Clock) -> ReceiverCheck:
        from drivetest.acquire.check.receiver import ReceiverCheck

        return ReceiverCheck(survey, clock)

    def check_input_files(self, survey: Survey) -> None:  # noqa: B027
        """Raise unless the files of `traits.input_files` can be read."""

    def clock(self, survey: Survey, *, watched: bool) -> Clock:
        """The clock to log on."""
        return SystemClock()
