"""The part of analysis.json, and of what `analyze` prints, that is the same at every point."""

from collections.abc import Sequence

from drivetest.analysis.job import Job
from drivetest.analysis.levels import skipped_warning
from drivetest.common.language import _
from drivetest.common.message import Message
from drivetest.common.quantities import format_frequency
from drivetest.procedures.point.setup import Setup
from drivetest.store.meaning import height_text
from drivetest.store.summary import Summary
from drivetest.survey.model import Survey
from drivetest.survey.services import contradictions

MAX_LINES = 40
_ONLY_IN_BASES = {
    "calibrated", "simulated", "corrected", "nominal", "antenna_band_hz", "polarisation",
    "beamwidth_deg", "antenna_factor_db_m", "nominal_factor", "cable_loss_db", "cable_stated",
}  # fmt: skip


def channel_title(setup: Setup) -> str:
    return setup.channel.label if setup.channel else format_frequency(setup.frequency_hz)


def title(setup: Setup) -> str:
    """Such as "Hilltop, 98.5 MHz"."""
    return ", ".join(filter(None, (setup.point, channel_title(setup))))


def height_note(setup: Setup) -> str:
    return height_text(setup.reference_height_m, setup.height_correction_db)


def general_warnings(survey: Survey, skipped: int) -> list[Message]:
    warnings = [found.message for found in contradictions(survey)] + skipped_warning(skipped)
    if survey.time_series and survey.timezone is None:
        warnings.append(
            Message(
                "point.no_timezone", "The survey names no timezone, so hours and months follow UTC."
            )
        )
    return warnings


def summary_of(
    job: Job,
    setups: Sequence[Setup],
    lines: list[str],
    doubts: list[Message],
    skipped: int,
) -> Summary:
    own = general_warnings(job.survey, skipped) + doubts
    against = [found.message for run in job.runs for found in contradictions(run.survey)]
    against += job.unused_threshold(setups)
    if len(lines) > MAX_LINES:
        more = _("… and {count} more lines: see the report.", count=len(lines) - MAX_LINES)
        lines = [*lines[:MAX_LINES], more]
    return job.summary(
        setups,
        lines=lines,
        warnings=own + against,
        details={
            "setups": [setup.model_dump(mode="json", exclude=_ONLY_IN_BASES) for setup in setups],
            "skipped": skipped,
            "restated": [str(message) for message in own],  # release 1.0's --json has this key
        },
    )


def setups_in(summary: Summary) -> dict[tuple[int, str], Setup]:
    """By frequency and point."""
    pairs = zip(summary.bases, summary.details["setups"], strict=True)
    setups = (Setup.model_validate(basis.model_dump() | own) for basis, own in pairs)
    return {(setup.frequency_hz, setup.point): setup for setup in setups}
