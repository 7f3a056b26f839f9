"""[noise]: an urban noise survey (GB/T 15658)."""

import re
import unicodedata
from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    model_validator,
)

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.method.noise.rules import GRID_SIDES_M, RATE_HZ, Purpose, clock_time
from drivetest.survey.noise.values import NoiseBandwidths, SelfNoises, Voltmeters
from drivetest.survey.values import (
    AnyCase,
    Decibels,
    Length,
    LossCurve,
    PresentFile,
    Rate,
    Section,
    listed,
)

_SPAN = re.compile(r"(\d\d?):([0-5]\d)\s*[-–—~]\s*(\d\d?):([0-5]\d)")


def _grid_side(side_m: float) -> float:
    if side_m not in GRID_SIDES_M:
        raise InputError(_('The grid of GB/T 15658 6.1.2 is "0.5 km" or "1 km". Write one.'))
    return side_m


def _sampling_rate(rate_hz: float) -> float:
    if not RATE_HZ[0] <= rate_hz <= RATE_HZ[1]:
        raise InputError(_('GB/T 15658 5.7.3 takes 2 to 10 samples a second. Write like "2 Hz".'))
    return rate_hz


def _hours(written: object) -> tuple[float, float]:
    match = _SPAN.fullmatch(unicodedata.normalize("NFKC", str(written)).strip())
    if match:
        start, end = (int(match[n]) + int(match[n + 1]) / 60 for n in (1, 3))
        if max(start, end) <= 24:
            return start % 24, end % 24
    raise InputError(_('Write a span of local time like "07:00-09:00".'))


Hours = Annotated[
    tuple[float, float],
    PlainValidator(_hours),
    PlainSerializer(lambda span: "-".join(map(clock_time, span))),
]
Vswr = Annotated[float, Field(ge=1, le=100)]


class NoiseReport(Section):
    """The parts of the report that only the user can write (appendix A)."""

    background: str = ""  # A1
    system: str = ""  # A2
    details: str = ""  # A4
    discussion: str = ""  # A6
    conclusions: str = ""  # A7
    references: str = ""  # A8


class Noise(Section):
    purpose: Annotated[Purpose, AnyCase] = "census"
    layer: PresentFile | None = None  # the city's areas, the protected objects, or the arteries
    grid_m: Annotated[Length, AfterValidator(_grid_side)] | None = Field(None, alias="grid")
    rate_hz: Annotated[Rate, AfterValidator(_sampling_rate)] = Field(RATE_HZ[0], alias="rate")
    search: bool | None = None
    fast_hours: Annotated[tuple[Hours, ...], BeforeValidator(listed)] = ()
    hour_correction_db: Annotated[Decibels, Field(ge=-60, le=60)] | None = Field(
        None, alias="hour_correction"
    )
    bandwidth: NoiseBandwidths | None = None
    bandwidth_kind: Annotated[Literal["noise", "3db", "6db", "rbw"], AnyCase] | None = None
    self_noise: SelfNoises | None = None
    voltmeter: Voltmeters | None = None
    insertion_loss: LossCurve | None = None
    receiver_vswr: Vswr | None = None
    antenna_vswr: Vswr | None = None
    overload_factor_db: Annotated[Decibels, Field(gt=0, le=120)] | None = Field(
        None, alias="overload_factor"
    )
    report: NoiseReport = Field(default_factory=NoiseReport)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.receiver_vswr is None) != (self.antenna_vswr is None):
            raise InputError(
                _("The mismatch limits need receiver_vswr and antenna_vswr. Add both.")
            )
        if self.grid_m and self.purpose != "census":
            raise InputError(_('Only purpose = "census" has a grid. Remove one of the two.'))
        return self
