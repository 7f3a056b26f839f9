"""From a run's readings to Fa: the voltmeter's curve, own noise, and K_a (GB/T 15658 4.2, 5)."""

import numpy as np

from drivetest.analysis.levels import LevelSource
from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.method.arrays import Bools, Floats
from drivetest.method.levels import LEVEL_UNITS, level_db
from drivetest.method.noise.formulas import noise_figure_db
from drivetest.survey.calibration import Calibration


class Chain:
    """A level is in dB at the receiver's input, on the scale of the run's unit."""

    def __init__(self, source: LevelSource) -> None:
        self.source, self.survey, self.info = source, source.survey, source.run.info
        self._noise, self._calibration = source.survey.noise, source.calibration()
        self._unit = LEVEL_UNITS[self.info.unit]
        if self._noise.voltmeter and self._unit.scale != "dBuV":
            raise InputError(
                _(
                    "The readings of {folder} are in {unit}, so no voltmeter gave them. "
                    "Remove voltmeter under [noise], or import them with --unit V.",
                    folder=source.run.path,
                    unit=self.info.unit,
                )
            )

    def levels(self, readings: Floats, frequency_hz: int) -> tuple[Floats, Bools]:
        """The levels, NaN for none and −inf below the floor, and which are over the range."""
        levels = level_db(readings, self.info.unit)
        levels = np.where(np.isfinite(levels), levels, np.nan)
        if self._unit.per_decade:
            levels[readings == 0] = -np.inf
        if self._noise.voltmeter:
            return self._noise.voltmeter.at(frequency_hz).levels(levels)
        return levels, np.zeros(len(levels), dtype=bool)

    def to_field_db(self, frequency_hz: Floats) -> Floats:
        """What makes a level a field."""
        return self._calibration.correction_db(frequency_hz) + self._insertion_db(frequency_hz)

    def to_fa_db(self, frequency_hz: Floats, bandwidth_hz: float) -> Floats:
        """What makes a level Fa."""
        return noise_figure_db(self.to_field_db(frequency_hz), frequency_hz, bandwidth_hz)

    def ka_db(self, frequency_hz: int) -> float:
        """K_a: the antenna factor, the cable's loss and the insertion loss. NaN if none applies."""
        terms = self._calibration.terms(frequency_hz)
        if terms.antenna_factor_db_m is None or terms.cable_loss_db is None:
            return np.nan
        insertion_db = float(self._insertion_db(np.array([frequency_hz], dtype=float))[0])
        return terms.antenna_factor_db_m + terms.cable_loss_db + insertion_db

    def _insertion_db(self, frequency_hz: Floats) -> Floats:
        loss = self._noise.insertion_loss
        if loss and self._calibration.calibrated and self._unit.scale != "dBuV/m":
            return loss.at(frequency_hz)
        return np.zeros(len(frequency_hz))

    def given_self_noise_db(self, frequency_hz: Floats) -> Floats | None:
        """The survey's own noise as a level, at one frequency or over a sweep."""
        if not self._noise.self_noise:
            return None
        if not self._calibration.calibrated:
            raise InputError(
                _(
                    "self_noise cannot be taken from uncalibrated readings. Add offset under "
                    "[receiver], or remove self_noise and measure it with log --self-noise."
                )
            )
        given = [self._noise.self_noise.at(round(f)) for f in frequency_hz[[0, -1]]]
        if given[0] != given[1]:
            raise one_value_for_sweeps("self_noise")
        value, unit = given[0]
        if LEVEL_UNITS[unit].scale == self._unit.scale:
            return level_db(np.full(len(frequency_hz), value), unit)
        field_dbuvm = Calibration(self.survey, unit).field_dbuvm(value, frequency_hz)
        return field_dbuvm - self._calibration.correction_db(frequency_hz)


def one_value_for_sweeps(key: str) -> InputError:
    return InputError(_("A sweep needs one {key} under [noise], not one a frequency.", key=key))
