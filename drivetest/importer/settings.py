"""The survey of an imported run: the user's survey file, with the flags laid over it."""

import re
from pathlib import Path
from typing import Any

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.importer.flags import several
from drivetest.survey.antenna import Antenna, Cable
from drivetest.survey.loading import load_survey
from drivetest.survey.model import Survey
from drivetest.survey.receiver import ReceiverSettings
from drivetest.survey.validation import validate


def survey_with_flags(survey: Survey | Path | str | None, written: dict[str, Any]) -> Survey:
    if not isinstance(survey, Survey):
        survey = load_survey(Path(survey)) if survey else Survey()
    changes: dict[str, Any] = {}
    if (procedure := written.get("procedure")) is not None:
        changes["procedure"] = _checked(Survey, "--procedure", procedure=procedure).procedure
    if (zone := written.get("timezone")) is not None:
        changes["timezone"] = _checked(Survey, "--timezone", timezone=_zone_name(zone)).timezone
    if losses := several(written.get("cable_loss")):
        changes["cable"] = _checked(Cable, "--cable-loss", loss=losses)
    if (offset := written.get("offset")) is not None:
        curve = _checked(ReceiverSettings, "--offset", offset=offset).offset
        receiver = survey.receiver or ReceiverSettings()
        changes["receiver"] = receiver.model_copy(update={"offset": curve})
    if antennas := _antennas(survey, written):
        changes["antennas"] = antennas
    return survey.model_copy(update=changes)


def _checked(model: Any, flag: str, **content: object) -> Any:
    return validate(model, content, origin=flag)


def _zone_name(written: object) -> str:
    """UTC+8 as the zone database calls it, where the sign is the other way round."""
    match = re.fullmatch(r"(?:UTC|GMT)?([-+])(\d\d?)(?::?00)?", str(written).strip().upper())
    if match:
        return f"Etc/GMT{'-' if match[1] == '+' else '+'}{int(match[2])}"
    return "UTC" if str(written).upper() in ("UTC", "Z") else str(written)


def _antennas(survey: Survey, written: dict[str, Any]) -> tuple[Antenna, ...]:
    changes: dict[str, Any] = {}
    given = {key: written.get(f"antenna_{key}") for key in ("factor", "gain")}
    if given := {key: value for key, value in given.items() if value is not None}:
        flag = ", ".join(f"--antenna-{key}" for key in given)
        if len(survey.antennas) > 1:
            raise InputError(
                _("{flag}: the survey has several antennas. Change the one meant there.", flag=flag)
            )
        antenna = _checked(Antenna, flag, **given)
        changes |= {"factor": antenna.factor, "gain": antenna.gain}
    if (height := written.get("height")) is not None:
        in_metres = re.sub(r"^([\d.]+)$", r"\1 m", str(height))
        changes["height_m"] = _checked(Antenna, "--height", height=in_metres).height_m
    if several(written.get("cable_loss")) and (changes or survey.antennas):
        changes["cable_loss"] = None
    correction = written.get("height_correction")
    if not changes and correction is None:
        return ()
    antennas = [antenna.model_copy(update=changes) for antenna in survey.antennas or [Antenna()]]
    return tuple(a if correction is None else _corrected(a, correction) for a in antennas)


def _corrected(antenna: Antenna, correction: object) -> Antenna:
    height = antenna.height_m and f"{antenna.height_m} m"
    checked = _checked(Antenna, "--height-correction", height=height, height_correction=correction)
    return antenna.model_copy(update={"height_correction": checked.height_correction})
