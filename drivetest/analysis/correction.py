"""A run's survey, put right by a corrected one."""

from typing import Any

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.survey.model import Survey

# What the devices were is history. Of the receiver, only its offset is calibration.
_HISTORY = {"procedure", "gnss", "odometer", "receiver", "channels"}
_SIGNAL_PATH = {"antennas", "cable", "preamplifier"}


def corrected_survey(own: Survey, correction: Survey) -> Survey:
    """Each section that `correction` has replaces the run's. The others stay."""
    stated = set(correction.model_fields_set)
    if not stated:
        raise InputError(_("The survey given with --survey is empty. Name the corrected one."))
    if "procedure" in stated and correction.procedure != own.procedure:
        raise InputError(
            _(
                'The run was made with procedure = "{own}", and the survey says "{other}". '
                "Correct a copy of the survey that the run was made with.",
                own=own.procedure,
                other=correction.procedure,
            )
        )
    if correction.antennas:  # a cable that is no longer named is no longer there
        stated |= _SIGNAL_PATH
    update: dict[str, Any] = {name: getattr(correction, name) for name in stated - _HISTORY}
    channels = {channel.frequency_hz: channel for channel in (*own.channels, *correction.channels)}
    update["channels"] = tuple(channels.values())
    if correction.receiver and correction.receiver.offset is not None:
        receiver = own.receiver or correction.receiver
        update["receiver"] = receiver.model_copy(update={"offset": correction.receiver.offset})
    return own.model_copy(update=update)
