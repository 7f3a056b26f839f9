"""What the fixed and the portable logger share: warm-up, the place, and levels as fields."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from drivetest.acquire.options import LogOptions, OpenReceiver
from drivetest.acquire.sampler import PointReading, Sampler, sampling
from drivetest.common.language import _
from drivetest.method.levels import level_db
from drivetest.procedures.point.analysis import settings_of
from drivetest.store.phrases import field_unit
from drivetest.survey.calibration import Calibration, as_shown
from drivetest.survey.model import Survey

MOST_CHANNELS_SHOWN = 8


class PointDisplay:
    """A sampler, and the calibration of the levels that the operator sees."""

    def __init__(self, sampler: Sampler, calibration: Calibration) -> None:
        self.sampler = sampler
        self.unit = field_unit(calibration.calibrated)
        self._corrections_db = calibration.correction_db([c.frequency_hz for c in sampler.channels])

    def field_dbuvm(self, reading: PointReading) -> float:
        level = level_db(np.array(reading.value), self.sampler.receiver.instrument.unit)
        return float(level + self._corrections_db[reading.channel])

    def level_lines(self) -> list[str]:
        """The latest level of each channel. One that did not answer shows no old level."""
        lines = []
        for index, channel in enumerate(self.sampler.channels[:MOST_CHANNELS_SHOWN]):
            reading = self.sampler.latest.get(index)
            level = f"{self.field_dbuvm(reading):.1f} {self.unit}" if reading else _("no level")
            lines.append(f"{channel.label}: {level}")
        return lines


@contextmanager
def station(survey: Survey, options: LogOptions, simulated: OpenReceiver) -> Iterator[PointDisplay]:
    settings = settings_of(survey)
    shown = as_shown(survey)
    with sampling(
        survey, options, survey.channels, simulated, calibrate=lambda unit: Calibration(shown, unit)
    ) as sampler:
        sampler.warm_until_s = sampler.clock.now_s() + settings.warm_up_s
        if sampler.earlier and settings.place:
            if settings.place != settings_of(sampler.earlier.info.survey).place:
                sampler.place = settings.place  # else analysis takes it from the run's survey
        elif not survey.gnss and not settings.place:
            sampler.say(
                _(
                    "The survey gives no position. For a map, add [gnss], or lat and lon "
                    "under [{section}].",
                    section=survey.procedure,
                )
            )
        yield PointDisplay(sampler, Calibration(shown, sampler.receiver.instrument.unit))
