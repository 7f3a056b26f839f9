"""Finding a frequency that is free of transmitters, within ±10 % (GB/T 15658 5.6.1)."""

from collections.abc import Sequence

import numpy as np

from drivetest.acquire.sampler import Sampler
from drivetest.common.errors import InputError
from drivetest.method.arrays import Floats
from drivetest.method.levels import level_db
from drivetest.method.mobile import local_mean_dbuvm
from drivetest.method.noise import rules
from drivetest.procedures.noise.channels import check_noise_setup
from drivetest.survey.calibration import Calibration
from drivetest.survey.channel import Channel
from drivetest.survey.model import Survey

STEPS = 10  # to each side
PASSES = (3, 8)  # at least, and at most
SEARCH_S = 5.0  # no further pass starts after this
MARGIN_DB = (3.0, 6.0)  # over the quiet candidates: the least, and the most for restless noise
_STANDARD_ERRORS = 4


def searches(survey: Survey, channel: Channel) -> bool:
    """A protected object's own frequency is measured as it is (5.6.2, 6.2)."""
    noise = survey.noise
    if noise.voltmeter:
        return False
    if noise.search is not None:
        return noise.search
    return noise.purpose != "protected" or channel.frequency_hz in rules.FREQUENCIES_HZ


def candidates(
    survey: Survey, channel: Channel, others_hz: Sequence[int], calibration: Calibration
) -> list[Channel]:
    """Nearest first: those on the same antenna, and not nearer to another of the survey's."""
    nominal_hz, found = channel.frequency_hz, [channel]
    antenna = calibration.terms(nominal_hz).antenna
    step_hz = int(nominal_hz * rules.FREQUENCY_TOLERANCE / STEPS)
    for steps in range(1, STEPS + 1):
        for frequency_hz in (nominal_hz - steps * step_hz, nominal_hz + steps * step_hz):
            rivals_hz = (abs(frequency_hz - other) for other in others_hz if other != nominal_hz)
            if min(rivals_hz, default=np.inf) <= steps * step_hz:
                continue
            moved = channel.model_copy(update={"frequency_hz": frequency_hz})
            try:
                same = calibration.terms(frequency_hz).antenna is antenna
                calibration.correction_db(frequency_hz)
                check_noise_setup(survey, [moved], profile_factor=1.0)
            except InputError:
                continue  # beyond a table's end
            if same and rules.BAND_HZ[0] <= frequency_hz <= rules.BAND_HZ[1]:
                found.append(moved)
    return found


def look(sampler: Sampler, channels: Sequence[Channel]) -> Floats:
    """Levels in dB, a row for each pass. NaN: no answer. +inf: overloaded."""
    sampler.tune(channels)
    until_s = sampler.clock.now_s() + SEARCH_S
    readings, over = np.full((PASSES[1], len(channels)), np.nan), []
    for number, index in np.ndindex(readings.shape):
        enough = index == 0 and number >= PASSES[0] and sampler.clock.now_s() >= until_s
        if enough or sampler.ended():
            break
        if level := sampler.receiver.read(index):
            readings[number, index] = level.value
            over += [(number, index)] if level.overload else []
        sampler.wait(0)
    levels_db = level_db(readings, sampler.receiver.instrument.unit)
    for place in over:
        levels_db[place] = np.inf
    return levels_db


def free_candidate(field_db: Floats) -> int | None:
    """The first column that does not stand out of the quiet ones; None if none was read.

    The very quietest is never sought, since that would bias the result low.
    """
    read = np.isfinite(field_db)
    usable = np.flatnonzero(read.any(axis=0) & ~np.isposinf(field_db).any(axis=0))
    if not len(usable):
        return None
    columns = [field_db[read[:, index], index] for index in usable]
    # In power, so that a transmitter that is on for one pass stands out.
    mean_db = np.array([local_mean_dbuvm(column, "power") for column in columns])
    error_db = np.median([column.std() / np.sqrt(len(column)) for column in columns])
    limit_db = np.percentile(mean_db, 25) + np.clip(_STANDARD_ERRORS * error_db, *MARGIN_DB)
    return int(usable[np.argmax(mean_db <= limit_db)])
