"""[receiver]: the instrument that gives the levels."""

from typing import Annotated, Literal

from drivetest.survey.values import AnyCase, OffsetCurve, Section, Unit


class Profile(Section):
    tune: str
    read: str
    unit: Unit


class ReceiverSettings(Section):
    # No kind: a survey for `import`, which has only an offset here.
    kind: Annotated[Literal["scpi", "eb200", "tinysa", "rtl_tcp", "simulated"], AnyCase] | None = (
        None
    )
    resource: str | None = None
    profile: Profile | None = None
    offset: OffsetCurve | None = None  # turns an uncalibrated level into dBm
