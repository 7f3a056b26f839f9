"""The receiver: who it is, whether it is calibrated, what it reads and how quickly."""

from collections.abc import Iterator, Sequence
from contextlib import closing

from drivetest.acquire.check import levels
from drivetest.acquire.check.finding import Finding
from drivetest.acquire.guard import GuardedReceiver, receiver_opener
from drivetest.acquire.mobile.plan import check_channels
from drivetest.acquire.options import OpenReceiver
from drivetest.acquire.revisit import measure_revisit
from drivetest.acquire.site import schedule
from drivetest.common.clock import Clock
from drivetest.common.errors import DriveTestError
from drivetest.common.language import _
from drivetest.devices.receiver import Instrument, Receiver
from drivetest.devices.receivers import open_quietly
from drivetest.method.mobile import speed_limit_kmh
from drivetest.simulator.noise import NoiseReceiver
from drivetest.simulator.receiver import SimulatedReceiver, Whereabouts
from drivetest.simulator.site import SiteReceiver
from drivetest.survey.calibration import Calibration, check_tables
from drivetest.survey.channel import Channel
from drivetest.survey.heights import as_shown
from drivetest.survey.model import Survey
from drivetest.survey.noise.channels import check_noise_setup, noise_channels

SLOW_KMH = 30.0  # slower than town traffic


def check_receiver(survey: Survey, clock: Clock, reference_dbm: float | None) -> Iterator[Finding]:
    try:
        channels = _channels(survey)
        guard = GuardedReceiver(_opener(survey, clock), channels, clock)
    except DriveTestError as error:
        yield Finding("receiver", "fault", str(error))
        if reference_dbm is None:
            yield _calibration(survey, None, survey.channels)[0]
        return
    with closing(guard):
        yield from _identity(guard)
        try:
            if reference_dbm is not None:
                yield from levels.against_reference(guard, channels, reference_dbm, clock)
                return
            finding, calibration = _calibration(survey, guard.instrument, channels)
            yield finding
            if survey.procedure == "site":
                yield from levels.of_sweeps(survey, guard)
                return
            yield from levels.of_channels(survey, guard, channels, calibration, clock)
            yield _pace(survey, channels, measure_revisit(guard, channels, clock).revisit_s)
        except DriveTestError as error:
            yield Finding("receiver", "fault", str(error).removeprefix("[receiver] "))


def _channels(survey: Survey) -> Sequence[Channel]:
    if survey.procedure == "noise":
        return noise_channels(survey)
    if survey.procedure == "site":
        return ()
    if not survey.channels:
        check_channels(survey)
    return survey.channels


def _opener(survey: Survey, clock: Clock) -> OpenReceiver:
    settings = survey.receiver
    if settings is None or settings.kind is None:
        return receiver_opener(survey)  # it says what to add
    if settings.kind != "simulated":
        return lambda channels: open_quietly(settings, channels)
    if survey.procedure == "site":
        return lambda _channels: SiteReceiver(survey, clock)
    if survey.procedure == "noise":
        return lambda channels: _configured(NoiseReceiver(survey, clock), channels)
    parked = Whereabouts(0.0, None)
    return lambda channels: SimulatedReceiver(as_shown(survey), channels, clock, lambda _t: parked)


def _configured(receiver: Receiver, channels: Sequence[Channel]) -> Receiver:
    receiver.configure(channels)
    return receiver


def _identity(guard: GuardedReceiver) -> Iterator[Finding]:
    instrument = guard.instrument
    way = _("streaming") if guard.streaming else _("polled")
    figures = {
        "identity": instrument.identity,
        "unit": instrument.unit,
        "streaming": guard.streaming,
        "settings": instrument.settings,
    }
    yield Finding("receiver", "good", f"{instrument.identity} ({instrument.unit}, {way})", figures)
    for caution in instrument.cautions:
        yield Finding("receiver", "warning", caution)


def _calibration(
    survey: Survey, instrument: Instrument | None, channels: Sequence[Channel]
) -> tuple[Finding, Calibration | None]:
    """Without the receiver, its unit is not known: only the tables' ranges can be checked."""
    shown, frequencies_hz = as_shown(survey), [channel.frequency_hz for channel in channels]
    try:
        if survey.procedure == "site":
            schedule.check_ahead(survey, instrument.unit if instrument else None)
            frequencies_hz = [sum(step.band_hz) // 2 for step in schedule.steps_of(survey)]
        if instrument is None:
            check_tables(shown)
            return Finding("calibration", "good", _("No frequency is outside a table.")), None
        if survey.procedure == "noise":
            check_noise_setup(survey, channels, instrument.noise_bandwidth_factor)
        calibration = Calibration(shown, instrument.unit)
        calibration.correction_db(frequencies_hz)
    except DriveTestError as error:
        return Finding("calibration", "fault", str(error)), None
    if not calibration.calibrated:
        detail = _(
            "The levels are uncalibrated, and every output will say so. Measure offset for "
            '[receiver] with a known source and check --reference "-60 dBm".'
        )
        return Finding("calibration", "warning", detail), calibration
    detail = _("Every frequency is covered.")
    if any(calibration.terms(frequency_hz).nominal for frequency_hz in frequencies_hz):
        remedy = _("Some tables are nominal. Use those of your own antenna and cable if you can.")
        return Finding("calibration", "warning", f"{detail} {remedy}"), calibration
    return Finding("calibration", "good", detail), calibration


def _pace(survey: Survey, channels: Sequence[Channel], revisit_s: float) -> Finding:
    if survey.procedure == "mobile":
        return _top_speed(channels, revisit_s)
    # A noise survey stays on one frequency at a time.
    rate_hz = (len(channels) if survey.procedure == "noise" else 1) / revisit_s
    wanted_hz = getattr(survey, survey.procedure).rate_hz
    figures = {"revisit_s": revisit_s, "max_rate_hz": rate_hz}
    detail = _("Up to {rate:.3g} readings a second of each channel.", rate=rate_hz)
    if not wanted_hz or rate_hz >= wanted_hz:
        return Finding("rate", "good", detail, figures)
    remedy = _(
        "The survey asks for {rate:g}. Lower its rate, or use fewer channels.", rate=wanted_hz
    )
    return Finding("rate", "warning", f"{detail} {remedy}", figures)


def _top_speed(channels: Sequence[Channel], revisit_s: float) -> Finding:
    limiting = max(channels, key=lambda channel: channel.frequency_hz)
    limit_kmh = speed_limit_kmh(limiting.frequency_hz, revisit_s)
    figures = {"revisit_s": revisit_s, "max_speed_kmh": limit_kmh}
    detail = _(
        "{limit:.1f} km/h, set by {channel}, with t_r = {revisit:.2f} ms.",
        limit=limit_kmh,
        channel=limiting.label,
        revisit=revisit_s * 1e3,
    )
    if limit_kmh >= SLOW_KMH:
        return Finding("speed", "good", detail, figures)
    remedy = _("To drive faster, use fewer channels or a shorter measuring_time.")
    return Finding("speed", "warning", f"{detail} {remedy}", figures)
