"""run.json: how a run's raw record was made."""

from datetime import UTC, datetime
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from drivetest.common.version import VERSION
from drivetest.survey.model import Survey

FORMAT_VERSION = 1


class Stored(BaseModel):
    """Part of a JSON file in the run folder. A key added later must have a default."""

    model_config = ConfigDict(frozen=True, defer_build=True)


class RunInfo(Stored):
    format_version: int = FORMAT_VERSION
    software_version: str = VERSION
    created: datetime = Field(default_factory=lambda: datetime.now(UTC))
    source: Literal["log", "import", "pooled"]  # a pooled folder has tables and no journal
    survey: Survey
    unit: str  # of the raw readings: a key of method.levels.LEVEL_UNITS
    calibrated: bool
    simulated: bool = False
    layout: Literal["route", "scattered"] = "route"  # scattered rows are never joined
    instrument: str = ""  # its own answer to *IDN?, or the like
    instrument_settings: dict[str, str] = Field(default_factory=dict)  # as read back
    revisit_s: float | None = None  # t_r, measured while parked
    ambient: dict[int, float] = Field(default_factory=dict)  # by frequency_hz, in `unit`
    phase_m: dict[int, float] = Field(default_factory=dict)  # where each channel's mark 0 lies
    details: dict[str, Any] = Field(default_factory=dict)  # a procedure's or an import's own
