"""With what each point was measured, kept in analysis.json for reports and record sheets."""

from typing import Self

import numpy as np
from pydantic import Field

from drivetest.analysis.levels import LevelSource
from drivetest.method.field import STANDARD_HEIGHT_M
from drivetest.method.levels import LEVEL_UNITS
from drivetest.store.info import Stored
from drivetest.survey.calibration import Calibration
from drivetest.survey.channel import Channel
from drivetest.survey.record import Record
from drivetest.survey.services import vision_addition_db


class Setup(Stored):
    """One frequency at one point. Pooled runs each bring their own."""

    frequency_hz: int
    point: str
    channel: Channel | None = None
    record: Record = Field(default_factory=Record)
    logged: bool = False
    warm_up_s: float = 0.0  # that the logger counted
    shows_overload: bool = False
    instrument: str = ""
    scale: str = "dB"  # of the instrument's level, in dB
    correction_db: float = 0.0  # all that was added to that level
    antenna: str = ""
    nominal: bool = False
    aimed: bool = False  # the logger saw the antenna turned
    vision_addition_db: float = 0.0
    height_m: float | None = None
    height_correction_db: float = 0.0
    height_measured: bool = False  # the correction comes from paired readings, not formula (5)
    stands_for_height_m: float | None = None
    ambient_dbuvm: float | None = None
    threshold_dbuvm: float | None = None
    mixed: bool = False  # other readings of this point had another correction

    @classmethod
    def of(cls, source: LevelSource, frequency_hz: int, label: int, point: str) -> Self:
        meaning, info = source.labels[label], source.run.info
        calibration = source.calibration(meaning.get("height_m"))
        terms, channel = calibration.terms(frequency_hz), source.survey.channel(frequency_hz)
        if channel and not calibration.calibrated:  # these are fields, which its levels are not
            channel = channel.model_copy(update={"threshold_dbuvm": None, "ambient_dbuvm": None})
        antenna = terms.antenna
        ambient_dbuvm = channel.ambient_dbuvm if channel else None
        if ambient_dbuvm is None:
            ambient_dbuvm = _ambient_dbuvm(source, calibration, frequency_hz, meaning.get("point"))
        return cls(
            frequency_hz=frequency_hz,
            point=point,
            channel=channel,
            record=source.survey.record,
            logged=info.source == "log",
            warm_up_s=getattr(source.survey, source.survey.procedure).warm_up_s,
            shows_overload=info.details.get("shows_overload", False),
            instrument=info.instrument,
            scale=LEVEL_UNITS[info.unit].scale,
            correction_db=float(calibration.correction_db(frequency_hz)),
            antenna=antenna.name if antenna else "",
            nominal=terms.nominal,
            vision_addition_db=vision_addition_db(channel) if calibration.calibrated else 0.0,
            height_m=meaning.get("height_m") or (antenna and antenna.height_m),
            height_correction_db=terms.height_correction_db,
            height_measured=bool(antenna and isinstance(antenna.height_correction, float)),
            stands_for_height_m=terms.stands_for_height_m,
            threshold_dbuvm=channel.threshold_dbuvm if channel else None,
            ambient_dbuvm=ambient_dbuvm,
        )

    def against(self, threshold_dbuvm: float | None) -> "Setup":
        """With this threshold in place of the channel's, if one is given."""
        given = {} if threshold_dbuvm is None else {"threshold_dbuvm": threshold_dbuvm}
        return self.model_copy(update=given)

    def with_measured_height(self, correction_db: float) -> "Setup":
        """A setup with no height correction, given that of paired readings."""
        stated = self.channel and self.channel.ambient_dbuvm is not None
        ambient_dbuvm = self.ambient_dbuvm
        if ambient_dbuvm is not None and not stated:
            ambient_dbuvm += correction_db
        return self.model_copy(
            update={
                "correction_db": self.correction_db + correction_db,
                "height_correction_db": correction_db,
                "height_measured": True,
                "stands_for_height_m": STANDARD_HEIGHT_M,
                "ambient_dbuvm": ambient_dbuvm,
            }
        )

    def joined(self, other: "Setup") -> "Setup":
        """This setup, marked if `other` turns a level into another field."""
        same = self.scale == other.scale and abs(self.correction_db - other.correction_db) < 0.005
        marks = {"mixed": self.mixed or not same, "nominal": self.nominal or other.nominal}
        return self.model_copy(update=marks)

    @property
    def interference(self) -> bool:
        return bool(self.channel and self.channel.role == "interference")

    @property
    def percentiles(self) -> tuple[int, ...]:
        return self.channel.percentiles if self.channel else (10, 50, 90)

    @property
    def standard(self) -> str | None:
        """The standard of the channel's service."""
        return self.channel.rules.standard if self.channel and self.channel.rules else None


def _ambient_dbuvm(
    source: LevelSource, calibration: Calibration, frequency_hz: int, point: str | None
) -> float | None:
    """As the logger measured it."""
    starts = [event.data for event in source.events if event.kind == "start"]
    here = next((start.get("ambient") for start in starts if start.get("point") == point), None)
    readings = {int(f): r for f, r in (source.run.info.ambient if here is None else here).items()}
    reading = readings.get(frequency_hz, np.nan)
    ambient_dbuvm = float(calibration.field_dbuvm(reading, frequency_hz))
    return ambient_dbuvm if np.isfinite(ambient_dbuvm) else None
