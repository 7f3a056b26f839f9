"""Traces as field strengths on one grid of frequencies (GB/T 25003 5.3 a and b)."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from drivetest.method.arrays import Bools, Floats, Ints
from drivetest.method.levels import level_db
from drivetest.method.site import bandwidth_referral_db
from drivetest.procedures.site.traces import Layouts, Trace
from drivetest.store.info import RunInfo
from drivetest.survey.calibration import Calibration

UNKNOWN = "unknown"  # a polarisation
CACHED_LAYOUTS = 16

Place = slice | Ints


class Field(NamedTuple):
    """One trace. Time and overload are one for all its frequencies, or one for each."""

    place: Place
    field_dbuvm: Floats
    correction_db: Floats
    time_ns: Ints
    overload: Bools


class _Layout(NamedTuple):
    frequency_hz: Ints  # rising, each once
    place: Place
    slots: Ints | None  # where each reading goes, if they are out of order or overlap


class Fields:
    """Each run keeps its own antennas and unit."""

    def __init__(self, infos: Sequence[RunInfo], layouts: Layouts) -> None:
        self.grid_hz = layouts.union()
        self.surveys = [info.survey for info in infos]
        self._layouts = layouts
        self._units = [info.unit for info in infos]
        self._layout = lru_cache(CACHED_LAYOUTS)(self._find_layout)
        self._correction_db = lru_cache(CACHED_LAYOUTS)(self._find_correction_db)
        self._ranges_hz = [(int(hz.min()), int(hz.max())) for hz in layouts.frequency_hz]

    def frequency_hz(self, trace: Trace) -> Ints:
        return self._layouts.frequency_hz[trace.layout]

    def range_hz(self, trace: Trace) -> tuple[int, int]:
        return self._ranges_hz[trace.layout]

    def place(self, trace: Trace) -> Place:
        return self._layout(trace.layout).place

    def antenna(self, trace: Trace) -> int | None:
        """The antenna whose band holds the whole trace. With none, each frequency finds its own."""
        low_hz, high_hz = self.range_hz(trace)
        antennas = self.surveys[trace.run].antennas
        holding = [
            index
            for index, antenna in enumerate(antennas)
            if not antenna.band_hz or antenna.band_hz[0] <= low_hz <= high_hz <= antenna.band_hz[1]
        ]
        if (logged := trace.label.get("antenna")) in holding:
            return int(logged)
        polarisation = trace.label.get("polarisation")
        fitting = [i for i in holding if antennas[i].polarisation in (None, polarisation)]
        return next(iter(fitting or holding), None)

    def polarisation(self, trace: Trace) -> str:
        if labelled := trace.label.get("polarisation"):
            return str(labelled)
        antennas, index = self.surveys[trace.run].antennas, self.antenna(trace)
        stated = {a.polarisation for a in (antennas if index is None else [antennas[index]])}
        return (stated.pop() if len(stated) == 1 else None) or UNKNOWN

    def bandwidth_hz(self, trace: Trace) -> float | None:
        """The instrument's word, else the survey's."""
        return trace.label.get("bandwidth_hz") or self.surveys[trace.run].site.bandwidth_hz

    def referral_db(self, trace: Trace) -> float | None:
        """None where the user has not said how to refer the trace to 10 kHz."""
        bandwidth_hz, how = self.bandwidth_hz(trace), self.surveys[trace.run].site.refer
        return bandwidth_referral_db(bandwidth_hz, how) if bandwidth_hz and how else None

    def read(self, trace: Trace) -> Field:
        values, layout = trace.read(), self._layout(trace.layout)
        levels_db = level_db(values.readings.astype(float), self._units[trace.run])
        levels_db[np.isinf(levels_db)] = np.nan
        if layout.slots is not None:
            highest_db = np.full(len(layout.frequency_hz), np.nan)
            np.fmax.at(highest_db, layout.slots, levels_db)
            levels_db = highest_db
        correction_db = self._correction_db(
            trace.run, trace.layout, self.antenna(trace), self.referral_db(trace) or 0.0
        )
        levels_db += correction_db
        return Field(layout.place, levels_db, correction_db, values.time_ns, values.overload)

    def _find_layout(self, number: int) -> _Layout:
        frequency_hz, slots = self._layouts.frequency_hz[number], None
        if (np.diff(frequency_hz) <= 0).any():
            frequency_hz, slots = np.unique(frequency_hz, return_inverse=True)
        first, last = np.searchsorted(self.grid_hz, frequency_hz[[0, -1]]).tolist()
        if last - first + 1 == len(frequency_hz):
            return _Layout(frequency_hz, slice(first, last + 1), slots)
        return _Layout(frequency_hz, np.searchsorted(self.grid_hz, frequency_hz), slots)

    def _find_correction_db(
        self, run: int, layout: int, antenna: int | None, referral_db: float
    ) -> Floats:
        survey = self.surveys[run]
        if antenna is not None:
            survey = survey.model_copy(update={"antennas": (survey.antennas[antenna],)})
        calibration = Calibration(survey, self._units[run])
        return calibration.correction_db(self._layout(layout).frequency_hz) + referral_db
