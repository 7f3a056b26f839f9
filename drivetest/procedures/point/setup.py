"""With what each point was measured, kept in analysis.json for reports and record sheets."""

from typing import Self

from pydantic import Field

from drivetest.analysis.levels import LevelSource
from drivetest.method.field import STANDARD_HEIGHT_M
from drivetest.store.basis import Basis
from drivetest.survey.calibration import check_tables
from drivetest.survey.fixed import AtPoint
from drivetest.survey.heights import as_shown
from drivetest.survey.model import Survey
from drivetest.survey.record import Record


class Setup(Basis):
    """One frequency at one point: its basis, and what the clauses ask about its measuring."""

    record: Record = Field(default_factory=Record)
    logged: bool = False
    warm_up_s: float = 0.0  # that the logger counted
    shows_overload: bool = False
    instrument: str = ""
    aimed: bool = False  # the logger saw the antenna turned

    @classmethod
    def at(cls, source: LevelSource, frequency_hz: int, label: int, point: str) -> Self:
        meaning, info = source.labels[label], source.run.info
        # A resumed run may stand at another point, which has an ambient level of its own.
        starts = [event.data for event in source.events if event.kind == "start"]
        here = next(
            (s.get("ambient") for s in starts if s.get("point") == meaning.get("point")), None
        )
        basis = source.run.basis(
            frequency_hz,
            source.calibration(meaning.get("height_m")),
            None if here is None else {int(hz): reading for hz, reading in here.items()},
        )
        return cls(
            **dict(basis.replace(point=point)),
            record=source.survey.record,
            logged=info.source == "log",
            warm_up_s=settings_of(source.survey).warm_up_s,
            shows_overload=info.details.get("shows_overload", False),
            instrument=info.instrument,
        )

    def with_measured_height(self, correction_db: float) -> Self:
        """A setup with no height correction, given that of paired readings."""
        stated = self.channel and self.channel.ambient_dbuvm is not None
        ambient_dbuvm = self.ambient_dbuvm
        if ambient_dbuvm is not None and not stated:
            ambient_dbuvm += correction_db
        return self.replace(
            correction_db=self.correction_db + correction_db,
            height_correction_db=correction_db,
            height_measured=True,
            reference_height_m=STANDARD_HEIGHT_M,
            ambient_dbuvm=ambient_dbuvm,
        )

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


def settings_of(survey: Survey) -> AtPoint:
    return survey.fixed if survey.procedure == "fixed" else survey.portable


def planned_channels(survey: Survey) -> list[dict[str, object]]:
    """For `plan --json`. Raises where a calibration table does not cover a channel."""
    check_tables(as_shown(survey))
    fields = ("frequency_hz", "detector", "bandwidth_hz", "percentiles")
    return [{name: getattr(channel, name) for name in fields} for channel in survey.channels]
