"""[analysis] and [transmitter]: how a drive is summed up, and against what."""

from typing import Annotated

from pydantic import Field

from drivetest.method.mobile import MARKS_PER_BIN, Average
from drivetest.survey.values import AnyCase, Latitude, Length, Longitude, Power, Section


class AnalysisSettings(Section):
    average: Annotated[Average, AnyCase] = "db"
    min_samples: Annotated[int, Field(ge=1, le=MARKS_PER_BIN)] | None = None
    zone_m: Length | None = Field(None, alias="zone")
    required_share: Annotated[float, Field(gt=0, le=1)] | None = None


class Transmitter(Section):
    lat: Latitude
    lon: Longitude
    name: str = ""
    height_m: Length | None = Field(None, alias="height")
    erp_w: Power | None = Field(None, alias="erp")
