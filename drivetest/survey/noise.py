"""[noise]: an urban noise survey (GB/T 15658)."""

from pydantic import Field

from drivetest.survey.values import Bandwidth, Section


class Noise(Section):
    bandwidth_hz: Bandwidth | None = Field(None, alias="bandwidth")
