"""Whether runs may be pooled. What would change the figures is refused; the rest is said."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence

from drivetest.analysis.mobile.parts import Part, Setup
from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.common.quantities import format_frequency
from drivetest.method.field import height_correction_db
from drivetest.store.meaning import average_text, field_unit, height_text
from drivetest.survey.model import Survey

SAME_HEIGHT_DB = 1.0  # by formula (5): heights within 12 % of one another
MOST_NAMED = 3


def _differing(texts: Iterable[tuple[Setup, str | None]]) -> str:
    """Each text with the runs that have it, or nothing if there is only one. None is no text."""
    names: dict[str, list[str]] = {}
    for setup, text in texts:
        if text is not None:
            names.setdefault(text, []).append(setup.name)
    listed = (
        f"{', '.join(runs[:MOST_NAMED])}{', …' * (len(runs) > MOST_NAMED)}: {text}"
        for text, runs in names.items()
    )
    return "; ".join(listed) if len(names) > 1 else ""


def check_runs(setups: Sequence[Setup]) -> None:
    """What can be known before any run is worked."""
    if kinds := _differing((s, field_unit(s.calibration.calibrated)) for s in setups):
        raise InputError(
            _(
                "Calibrated and uncalibrated runs cannot be pooled ({kinds}). Analyze the "
                "uncalibrated ones with a --survey that gives the receiver's offset first.",
                kinds=kinds,
            )
        )
    if kinds := _differing((s, average_text(s.average)) for s in setups):
        raise InputError(
            _("The runs differ in their average ({kinds}). Choose one with --average.", kinds=kinds)
        )


def check_parts(parts: Sequence[Part]) -> Iterator[str]:
    """Refuse, or give a warning for each difference, among one frequency's parts."""
    frequency_hz = parts[0].frequency_hz
    yield from _check_heights(parts)
    thresholds = ((part.setup, part.setup.threshold_dbuvm(frequency_hz)) for part in parts)
    if kinds := _differing((s, None if value is None else f"{value:g}") for s, value in thresholds):
        raise InputError(
            _(
                "At {frequency} the runs differ in their threshold ({kinds}). Choose one with "
                "--threshold, or give one --survey for all.",
                frequency=format_frequency(frequency_hz),
                kinds=kinds,
            )
        )
    for setting in (_detector, _bandwidth, _polarisation):
        if kinds := _differing((part.setup, setting(part)) for part in parts):
            yield _(
                "At {frequency}, runs that were measured differently are pooled ({kinds}).",
                frequency=format_frequency(frequency_hz),
                kinds=kinds,
            )


def _check_heights(parts: Sequence[Part]) -> Iterator[str]:
    terms = [part.terms for part in parts]
    kinds = _differing(
        (part.setup, height_text(part.terms.stands_for_height_m, part.terms.height_correction_db))
        for part in parts
    )
    if not kinds:
        return
    frequency = format_frequency(parts[0].frequency_hz)
    known_db = [height_correction_db(t.stands_for_height_m) for t in terms if t.stands_for_height_m]
    unknown_beside_corrected = len(known_db) < len(terms) and any(
        t.height_correction_db for t in terms
    )
    if max(known_db) - min(known_db) > SAME_HEIGHT_DB or unknown_beside_corrected:
        raise InputError(
            _(
                "At {frequency} the runs differ in their height correction ({kinds}). Bring them "
                "to one height: analyze a run with its corrected --survey first, or give one "
                "--survey for all.",
                frequency=frequency,
                kinds=kinds,
            )
        )
    yield _(
        "At {frequency}, runs of different height or height correction are pooled ({kinds}).",
        frequency=frequency,
        kinds=kinds,
    )


def _detector(part: Part) -> str | None:
    channel = part.setup.survey.channel(part.frequency_hz)
    return channel.detector if channel else None


def _bandwidth(part: Part) -> str | None:
    channel = part.setup.survey.channel(part.frequency_hz)
    return format_frequency(channel.bandwidth_hz) if channel and channel.bandwidth_hz else None


def _polarisation(part: Part) -> str | None:
    return part.terms.antenna.polarisation if part.terms.antenna else None


def same_setup(setups: Sequence[Setup]) -> bool:
    """Whether one reading would be one field in every run."""
    paths = [
        (unit, s.antennas, s.cable, s.preamplifier, s.receiver and s.receiver.offset)
        for unit, s in ((setup.info.unit, setup.survey) for setup in setups)
    ]
    return all(path == paths[0] for path in paths)


def pooled_survey(setups: Sequence[Setup], warnings: list[str]) -> Survey:
    """The first run's, with every run's channels, and what the runs agree on."""

    def agreed(of: Callable[[Survey], Hashable], complaint: str) -> Survey | None:
        stating = {of(s.survey): s.survey for s in reversed(setups) if of(s.survey) is not None}
        if len(stating) > 1:
            warnings.append(complaint)
        return next(iter(stating.values())) if len(stating) == 1 else None

    sited = agreed(
        lambda s: s.transmitter and (round(s.transmitter.lon, 4), round(s.transmitter.lat, 4)),
        _("The runs name different transmitters, so no path loss is fitted. Give one --survey."),
    )
    required = agreed(
        lambda s: s.analysis.required_share,
        _("The runs differ in required_share, so there is no verdict. Give one --survey."),
    )
    if len({setup.info.simulated for setup in setups}) > 1:
        warnings.append(
            _("Simulated and measured runs are pooled. The result counts as simulated.")
        )
    if not setups[0].calibration.calibrated:
        warnings.append(
            _("Uncalibrated runs agree only if receiver, gain and antenna were the same in all.")
        )
    first = setups[0].survey
    channels = {c.frequency_hz: c for s in reversed(setups) for c in s.survey.channels}
    share = required.analysis.required_share if required else None
    return first.model_copy(
        update={
            "channels": tuple(channels[frequency_hz] for frequency_hz in sorted(channels)),
            "transmitter": sited.transmitter if sited else None,
            "analysis": first.analysis.model_copy(update={"required_share": share}),
        }
    )
