"""One run's bins at one frequency, with what turns their levels into judged local means."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from drivetest.analysis.mobile.options import Options
from drivetest.analysis.mobile.spool import Columns, Spool
from drivetest.method.arrays import Floats, Records
from drivetest.method.field import near_noise
from drivetest.method.flags import NOT_USED, NOT_VALID, Flag
from drivetest.method.mobile import MIN_SAMPLES, Average
from drivetest.store.info import RunInfo
from drivetest.survey.calibration import Calibration, Terms
from drivetest.survey.channel import Channel
from drivetest.survey.model import Survey


@dataclass(frozen=True)
class Setup:
    """A run, and the survey and options by which it is analysed."""

    name: str
    info: RunInfo
    survey: Survey
    options: Options

    @cached_property
    def calibration(self) -> Calibration:
        return Calibration(self.survey, self.info.unit)

    @property
    def average(self) -> Average:
        return self.options.average or self.survey.analysis.average

    def correction_db(self, frequency_hz: int) -> float:
        """All that is added to a level."""
        return float(self.calibration.correction_db(frequency_hz))

    def _in_fields(self, frequency_hz: int) -> Channel | None:
        """A survey's threshold and ambient level are fields, which uncalibrated dB are not."""
        return self.survey.channel(frequency_hz) if self.calibration.calibrated else None

    def threshold_dbuvm(self, frequency_hz: int) -> float | None:
        if self.options.threshold_dbuvm is not None:
            return self.options.threshold_dbuvm
        channel = self._in_fields(frequency_hz)
        return channel.threshold_dbuvm if channel else None

    def ambient_dbuvm(self, frequency_hz: int) -> float | None:
        """The survey's figure, or else the one measured before the drive."""
        channel = self._in_fields(frequency_hz)
        if channel and channel.ambient_dbuvm is not None:
            return channel.ambient_dbuvm
        reading = self.info.ambient.get(frequency_hz, np.nan)
        field_dbuvm = float(self.calibration.field_dbuvm(reading, frequency_hz))
        return field_dbuvm if np.isfinite(field_dbuvm) else None


class Part:
    def __init__(self, setup: Setup, frequency_hz: int, bins: Spool) -> None:
        self.setup, self.frequency_hz, self.bins = setup, frequency_hz, bins
        self.terms: Terms = setup.calibration.terms(frequency_hz)
        self.ambient_dbuvm = setup.ambient_dbuvm(frequency_hz)
        self.is_route = setup.info.layout == "route"
        self._correction_db = setup.correction_db(frequency_hz)

    @cached_property
    def min_samples(self) -> int:
        if chosen := self.setup.options.min_samples or self.setup.survey.analysis.min_samples:
            return chosen
        samples = self.bins.column("samples")
        enough = 2 * np.count_nonzero(samples >= MIN_SAMPLES) >= np.count_nonzero(samples)
        return MIN_SAMPLES if enough else 1

    def mean_dbuvm(self, bins: Records, average: Average) -> Floats:
        # Rounded, so that 50 readings just at a threshold reach it in every average.
        return np.asarray(bins[average] + self._correction_db).round(9)

    def judge(self, bins: Records) -> Columns:
        """The columns field_dbuvm, flags, valid and used."""
        field_dbuvm, flags = self.mean_dbuvm(bins, self.setup.average), bins["flags"].copy()
        if self.ambient_dbuvm is not None:
            # The logger's verdict gives way to this one, which knows the corrected survey.
            flags &= ~np.uint16(Flag.NEAR_NOISE)
            flags[near_noise(field_dbuvm, self.ambient_dbuvm)] |= np.uint16(Flag.NEAR_NOISE)
        # A level that stands at the receiver's floor may be no fault, and is an upper bound.
        at_floor = flags & int(Flag.NEAR_NOISE) > 0
        unfit = flags & np.where(at_floor, int(NOT_USED & ~Flag.STUCK), int(NOT_USED)) > 0
        return {
            "field_dbuvm": field_dbuvm,
            "flags": flags,
            "valid": flags & int(NOT_VALID) == 0,
            "used": ~unfit & (bins["samples"] >= self.min_samples),
        }
