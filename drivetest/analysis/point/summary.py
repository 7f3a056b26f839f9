"""The part of analysis.json, and of what `analyze` prints, that is the same at every point."""

from collections.abc import Sequence

from drivetest.analysis.levels import LevelSource
from drivetest.analysis.point.setup import Setup
from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.common.quantities import format_frequency
from drivetest.store.meaning import height_text, threshold_not_compared
from drivetest.store.summary import Summary
from drivetest.survey.model import Survey
from drivetest.survey.services import contradictions

MAX_LINES = 40


def channel_title(setup: Setup) -> str:
    return setup.channel.label if setup.channel else format_frequency(setup.frequency_hz)


def title(setup: Setup) -> str:
    """Such as "Hilltop, 98.5 MHz"."""
    return ", ".join(filter(None, (setup.point, channel_title(setup))))


def height_note(setup: Setup) -> str:
    return height_text(setup.stands_for_height_m, setup.height_correction_db)


def are_calibrated(sources: Sequence[LevelSource]) -> bool:
    kinds = {source.calibration().calibrated for source in sources}
    if len(kinds) > 1:
        raise InputError(
            _("Calibrated and uncalibrated runs cannot be pooled. Analyse them apart.")
        )
    return kinds.pop()


def no_levels(sources: Sequence[LevelSource]) -> InputError:
    return InputError(
        _(
            "{folder} holds no level to analyse. Check the receiver with drivetest check, "
            "or the import's --level and --unit.",
            folder=sources[0].run.path,
        )
    )


def skipped_warning(count: int) -> list[str]:
    return [_("Readings left out for having no level: {count:,}.", count=count)] if count else []


def general_warnings(survey: Survey, skipped: int) -> list[str]:
    warnings = [found.message for found in contradictions(survey)] + skipped_warning(skipped)
    if survey.procedure == "fixed" and survey.timezone is None:
        warnings.append(_("The survey names no timezone, so hours and months follow UTC."))
    return warnings


def summary_of(
    sources: Sequence[LevelSource],
    setups: Sequence[Setup],
    lines: list[str],
    doubts: list[str],
    skipped: int,
) -> Summary:
    # A report says these again, in its own language.
    restated = general_warnings(sources[0].survey, skipped) + doubts
    against = [found.message for source in sources for found in contradictions(source.survey)]
    stated = any(c.threshold_dbuvm is not None for s in sources for c in s.survey.channels)
    if stated and not are_calibrated(sources) and all(s.threshold_dbuvm is None for s in setups):
        against.append(threshold_not_compared())
    if len(lines) > MAX_LINES:
        more = _("… and {count} more lines: see the report.", count=len(lines) - MAX_LINES)
        lines = [*lines[:MAX_LINES], more]
    return Summary(
        survey=sources[0].survey,
        calibrated=are_calibrated(sources),
        simulated=any(source.run.info.simulated for source in sources),
        nominal=any(setup.nominal for setup in setups),
        average=sources[0].survey.analysis.average,
        lines=lines,
        warnings=list(dict.fromkeys(restated + against)),
        details={
            "setups": [setup.model_dump(mode="json") for setup in setups],
            "skipped": skipped,
            "restated": restated,
        },
    )


def setups_in(summary: Summary) -> dict[tuple[int, str], Setup]:
    """By frequency and point."""
    setups = map(Setup.model_validate, summary.details["setups"])
    return {(setup.frequency_hz, setup.point): setup for setup in setups}
