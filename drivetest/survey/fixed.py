"""[fixed] and [portable]: measuring at a point."""

from pydantic import Field

from drivetest.survey.values import Duration, Latitude, Longitude, Rate, Section


class Fixed(Section):
    rate_hz: Rate | None = Field(None, alias="rate")
    period_s: Duration | None = Field(None, alias="period")
    lat: Latitude | None = None
    lon: Longitude | None = None


class Portable(Section):
    pass
