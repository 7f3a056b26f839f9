"""One run's bins at one frequency, with what turns their levels into judged local means."""

from functools import cached_property

import numpy as np

from drivetest.analysis.runs import InputRun
from drivetest.analysis.spool import Columns, Spool
from drivetest.method.arrays import Floats, Records
from drivetest.method.field import near_noise
from drivetest.method.flags import NOT_USED, NOT_VALID, Flag
from drivetest.method.mobile import MIN_SAMPLES, Average


class Part:
    def __init__(self, run: InputRun, frequency_hz: int, bins: Spool) -> None:
        self.run, self.frequency_hz, self.bins = run, frequency_hz, bins
        self.basis = run.basis(frequency_hz)
        self.is_route = run.info.layout == "route"

    @cached_property
    def min_samples(self) -> int:
        if chosen := self.run.options.min_samples or self.run.survey.analysis.min_samples:
            return chosen
        samples = self.bins.column("samples")
        enough = 2 * np.count_nonzero(samples >= MIN_SAMPLES) >= np.count_nonzero(samples)
        return MIN_SAMPLES if enough else 1

    def mean_dbuvm(self, bins: Records, average: Average) -> Floats:
        # Rounded, so that 50 readings just at a threshold reach it in every average.
        return np.asarray(bins[average] + self.basis.correction_db).round(9)

    def judge(self, bins: Records) -> Columns:
        """The columns field_dbuvm, flags, valid and used."""
        field_dbuvm, flags = self.mean_dbuvm(bins, self.run.average), bins["flags"].copy()
        if (ambient_dbuvm := self.basis.ambient_dbuvm) is not None:
            # The logger's verdict gives way to this one, which knows the corrected survey.
            flags &= ~np.uint16(Flag.NEAR_NOISE)
            flags[near_noise(field_dbuvm, ambient_dbuvm)] |= np.uint16(Flag.NEAR_NOISE)
        # A level that stands at the receiver's floor may be no fault, and is an upper bound.
        at_floor = flags & int(Flag.NEAR_NOISE) > 0
        unfit = flags & np.where(at_floor, int(NOT_USED & ~Flag.STUCK), int(NOT_USED)) > 0
        return {
            "field_dbuvm": field_dbuvm,
            "flags": flags,
            "valid": flags & int(NOT_VALID) == 0,
            "used": ~unfit & (bins["samples"] >= self.min_samples),
        }
