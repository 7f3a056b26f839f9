"""[[channel]]: a frequency to measure, and how."""

from typing import Annotated, Literal

from pydantic import Field

from drivetest.common.quantities import format_frequency
from drivetest.survey.values import AnyCase, Bandwidth, FieldStrength, Frequency, Section

Detector = Literal["average", "peak", "rms"]


class Channel(Section):
    frequency_hz: Frequency = Field(alias="frequency")
    name: str = ""
    bandwidth_hz: Bandwidth | None = Field(None, alias="bandwidth")
    detector: Annotated[Detector, AnyCase] | None = None
    threshold_dbuvm: FieldStrength | None = Field(None, alias="threshold")
    ambient_dbuvm: FieldStrength | None = Field(None, alias="ambient")

    @property
    def label(self) -> str:
        frequency = format_frequency(self.frequency_hz)
        return f"{self.name} ({frequency})" if self.name else frequency
