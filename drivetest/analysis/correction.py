"""A run's survey, put right by a corrected one. What the instruments did is never rewritten."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.common.message import Message
from drivetest.common.quantities import format_frequency
from drivetest.store.folder import RunFolder
from drivetest.store.info import RunInfo
from drivetest.store.streams import LEVELS
from drivetest.survey.channel import Channel
from drivetest.survey.model import Survey

# What the devices were is history. Of the receiver, only its offset is calibration.
DEVICES = ("gnss", "odometer", "receiver")
SET_ON_INSTRUMENT = {"bandwidth": "bandwidth_hz", "detector": "detector"}  # of a logged channel
_SIGNAL_PATH = {"antennas", "cable", "preamplifier"}


def check_procedure(own: Survey, stated: str) -> None:
    if stated.strip().lower() != own.procedure:
        raise InputError(
            _(
                'The run was made with procedure = "{own}", and the survey says "{other}". '
                "Correct a copy of the survey that the run was made with.",
                own=own.procedure,
                other=stated,
            )
        )


def corrected_survey(
    own: Survey, correction: Survey, run: RunFolder
) -> tuple[Survey, list[Message], set[int]]:
    """Each section that `correction` has replaces the run's. The others stay.

    Also gives warnings, and the frequencies that it names and the run lacks.
    """
    stated = set(correction.model_fields_set)
    if not stated:
        raise InputError(_("The survey given with --survey is empty. Name the corrected one."))
    if "procedure" in stated:
        check_procedure(own, correction.procedure)
    if correction.antennas:  # a cable that is no longer named is no longer there
        stated |= _SIGNAL_PATH
    stated -= {"procedure", "channels", *DEVICES}
    update: dict[str, Any] = {name: getattr(correction, name) for name in stated}
    absent = unmeasured(run, (channel.frequency_hz for channel in correction.channels))
    named = correction.measured_with(own.bandwidths_hz).channels
    present = [channel for channel in named if channel.frequency_hz not in absent]
    channels = {channel.frequency_hz: channel for channel in (*own.channels, *present)}
    update["channels"] = tuple(channels.values())
    if correction.receiver and correction.receiver.offset is not None:
        receiver = own.receiver or correction.receiver
        update["receiver"] = receiver.model_copy(update={"offset": correction.receiver.offset})
    survey = as_recorded(own.model_copy(update=update), run.info)
    warnings = [warning for channel in present for warning in _rewritten(channel, survey)]
    return survey, warnings, absent


def as_recorded(survey: Survey, info: RunInfo) -> Survey:
    """`survey` with the bandwidth and the detector that each channel was logged with."""
    if info.source != "log":  # of an import, they are only what someone said
        return survey
    channels = []
    for channel in survey.channels:
        logged = info.survey.channel(channel.frequency_hz)
        settings = {name: getattr(logged, name, None) for name in SET_ON_INSTRUMENT.values()}
        if channel.service and not settings["detector"] and not survey.traits.takes_sweeps:
            settings["detector"] = "average"  # which a receiver is set to where none is named
        if settings["detector"] != "average":
            settings["peak_difference_db"] = None
        channels.append(channel.model_copy(update=settings))
    return survey.model_copy(update={"channels": tuple(channels)})


def _rewritten(stated: Channel, survey: Survey) -> Iterable[Message]:
    used = survey.channel(stated.frequency_hz) or stated
    name = f"channel ({format_frequency(stated.frequency_hz)})"
    if stated.bandwidth_hz not in (None, used.bandwidth_hz):
        width = format_frequency(used.bandwidth_hz) if used.bandwidth_hz else "—"
        yield is_history(f"{name}.bandwidth", width)
    if stated.detector not in (None, used.detector):
        yield is_history(f"{name}.detector", used.detector or "—")


def is_history(key: str, value: str) -> Message:
    return Message(
        "run.history_stays",
        "{key} stays as it was recorded ({value}). No survey changes what the devices did.",
        key=key,
        value=value,
    )


def unmeasured(run: RunFolder, frequencies_hz: Iterable[int]) -> set[int]:
    """Those that are no channel of the run."""
    survey = run.info.survey
    absent = {hz for hz in frequencies_hz if not survey.channel(hz)}
    if not absent or (survey.traits.takes_sweeps and run.info.source != "log"):
        return set()  # there, channels choose among the imported frequencies
    with run.journal() as journal:
        absent -= {label.get("nominal_hz") for label in journal.labels().values()}
        for records in journal.batches(LEVELS):
            absent -= set(np.unique(records["frequency_hz"]).tolist())
            if not absent:
                break
    return absent
