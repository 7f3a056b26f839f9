"""What the user asked of an analysis, beyond the survey."""

import math
from dataclasses import dataclass, fields
from pathlib import Path
from typing import get_args

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.method.mobile import MARKS_PER_BIN, Average
from drivetest.survey.threshold import InputLevel

SMALLEST_ZONE_M, LARGEST_ZONE_M = 1.0, 1e6
MOST_JOBS = 61  # Windows waits on no more processes than this
FLAGS = {
    "threshold_dbuvm": "--threshold", "zone_m": "--zone", "grid_m": "--grid", "areas": "--areas",
    "average": "--average", "min_samples": "--min-samples", "jobs": "--jobs",
    "scheduler": "--scheduler",
}  # fmt: skip


@dataclass(frozen=True)
class AnalysisOptions:
    """None leaves a choice to the survey."""

    threshold_dbuvm: float | InputLevel | None = None
    zone_m: float | None = None
    grid_m: float | None = None
    areas: Path | None = None
    average: Average | None = None
    min_samples: int | None = None
    jobs: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if sum(way is not None for way in (self.zone_m, self.grid_m, self.areas)) > 1:
            raise InputError(_("Give only one of --zone, --grid and --areas."))
        for flag, size_m in (("--zone", self.zone_m), ("--grid", self.grid_m)):
            if size_m is not None and not SMALLEST_ZONE_M <= size_m <= LARGEST_ZONE_M:
                raise InputError(_("{flag} must be from 1 m to 1000 km, like 500m.", flag=flag))
        if self.average not in (None, *get_args(Average)):
            raise InputError(_("--average must be db, voltage or power."))
        if self.min_samples is not None and not 1 <= self.min_samples <= MARKS_PER_BIN:
            raise InputError(_("--min-samples must be from 1 to 50, the marks of a bin."))
        if isinstance(self.threshold_dbuvm, float) and not math.isfinite(self.threshold_dbuvm):
            raise InputError(_("--threshold must be a number, like 54."))
        if self.jobs is not None and self.scheduler is not None:
            raise InputError(_("Give --jobs or --scheduler, not both."))
        if self.jobs is not None and not 1 <= self.jobs <= MOST_JOBS:
            raise InputError(_("--jobs must be from 1 to {most}.", most=MOST_JOBS))

    def flags_given(self) -> list[str]:
        return [
            FLAGS[field.name] for field in fields(self) if getattr(self, field.name) is not None
        ]
