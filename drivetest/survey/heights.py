"""A survey for readings that were taken at a height of their own."""

from typing import Any

from drivetest.method.field import STANDARD_HEIGHT_M
from drivetest.survey.antenna import Antenna
from drivetest.survey.model import Survey


def at_height(survey: Survey, height_m: float | None, *, corrected: bool = True) -> Survey:
    """`survey` with its antennas at another height. A measured correction holds for its own."""
    antennas = []
    for antenna in survey.antennas or ([] if height_m is None else [Antenna()]):
        changes: dict[str, Any] = {} if height_m is None else {"height_m": height_m}
        moved = height_m is not None and antenna.height_m not in (None, height_m)
        if moved and isinstance(antenna.height_correction, float):
            changes["height_correction"] = None
        if not corrected or height_m == STANDARD_HEIGHT_M:
            changes["height_correction"] = "none"
        antennas.append(antenna.model_copy(update=changes))
    return survey.model_copy(update={"antennas": tuple(antennas)})


def as_shown(survey: Survey) -> Survey:
    """The survey behind a logger's display. Paired heights get their correction in the analysis."""
    return at_height(survey, None, corrected=not survey.pairs_heights)
