"""A value in dB against frequency: an antenna factor, a gain, a loss or a limit."""

from dataclasses import dataclass

import numpy as np

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.common.quantities import format_frequency
from drivetest.method.arrays import Floats


@dataclass(frozen=True)
class Curve:
    """A table over rising frequencies. With no frequencies, its one value holds everywhere."""

    value_db: tuple[float, ...]
    frequency_hz: tuple[float, ...] = ()
    source: str = ""  # the file's name, for messages and reports
    nominal: bool = False  # computed for a type of antenna or cable, not measured on this one

    def at(self, frequency_hz: Floats) -> Floats:
        """Linear in dB over frequency; never extrapolated or clamped."""
        if not self.frequency_hz:
            return np.full(np.shape(frequency_hz), self.value_db[0], dtype=float)
        low_hz, high_hz = self.frequency_hz[0], self.frequency_hz[-1]
        # Half a hertz absorbs the rounding of a table written in MHz.
        outside = (frequency_hz < low_hz - 0.5) | (frequency_hz > high_hz + 0.5)
        if outside.any():
            raise InputError(
                _(
                    "{frequency} is outside the table {source}, which covers {low} to {high}. "
                    "Give a table that covers it: values are never extrapolated.",
                    frequency=format_frequency(frequency_hz[outside].flat[0]),
                    source=self.source,
                    low=format_frequency(low_hz),
                    high=format_frequency(high_hz),
                )
            )
        return np.interp(frequency_hz, self.frequency_hz, self.value_db)

    def value_at(self, frequency_hz: float) -> float:
        return float(self.at(np.array([frequency_hz], dtype=float))[0])
