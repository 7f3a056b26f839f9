"""[site]: a monitoring-site survey (GB/T 25003)."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, Field, ValidationInfo, model_validator

from drivetest.common.errors import InputError
from drivetest.common.language import N_, _
from drivetest.common.quantities import format_frequency
from drivetest.method.site import LEAST_SWEEPS, ROUND_INTERVAL_S, ROUNDS_A_DAY, Referral
from drivetest.survey.values import (
    AnyCase,
    Bandwidth,
    Duration,
    File,
    Latitude,
    Length,
    LimitCurve,
    Longitude,
    Section,
)

_POLARISATIONS = {
    "vertical": N_("vertical"),
    "horizontal": N_("horizontal"),
    "circular": N_("circular"),
    "unknown": N_("polarisation not recorded"),
}


def polarisation_name(polarisation: str) -> str:
    return _(_POLARISATIONS[polarisation]) if polarisation in _POLARISATIONS else polarisation


def range_text(low_hz: float, high_hz: float) -> str:
    return f"{format_frequency(low_hz)} – {format_frequency(high_hz)}"


def _enough_sweeps(sweeps: int) -> int:
    if sweeps < LEAST_SWEEPS:
        raise InputError(_("GB/T 25003 5.2 e asks for at least 5 sweeps. Write 5 or more."))
    return sweeps


def _present(path: Path, info: ValidationInfo) -> Path:
    # Only while a survey file is read: a run must still open where its lists were left behind.
    if (info.context or {}).get("folder") and not path.exists():
        raise InputError(_("{file} does not exist. Check the path.", file=path))
    return path


PresentFile = Annotated[File, AfterValidator(_present)]


class Checklist(Section):
    """What only the people on the site can see. None: nobody has said."""

    antennas_below: bool | None = None  # 4.3 c
    within_cone: bool | None = None  # 4.3 d
    certified: bool | None = None  # 5.1.1
    antenna_placed: bool | None = None  # 5.1.2
    mast: bool | None = None  # 5.1.2
    receiver: bool | None = None  # 5.1.3
    connected: bool | None = None  # 5.1.4
    warmed_up: bool | None = None  # 5.2 b


class Site(Section):
    limit: LimitCurve | None = None
    sweeps: Annotated[int, Field(le=1000), AfterValidator(_enough_sweeps)] = LEAST_SWEEPS
    rounds: Annotated[int, Field(ge=1, le=1000)] = ROUNDS_A_DAY
    interval_s: Duration = Field(ROUND_INTERVAL_S, alias="interval")
    pause_s: Duration = Field(10.0, alias="pause")  # between steps, where nobody can press a key
    bandwidth_hz: Bandwidth | None = Field(None, alias="bandwidth")
    refer: Annotated[Referral, AnyCase] | None = None
    lat: Latitude | None = None
    lon: Longitude | None = None
    antenna_radius_m: Length | None = Field(None, alias="antenna_radius")
    direction_finding: bool = True
    transmitters: PresentFile | None = None
    obstacles: PresentFile | None = None
    checklist: Checklist = Field(default_factory=Checklist)

    @model_validator(mode="after")
    def _placed(self) -> Self:
        if (self.lat is None) != (self.lon is None):
            raise InputError(_("Give the station's lat and its lon, or neither."))
        return self
