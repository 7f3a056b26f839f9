"""The receiver: who it is, whether it is calibrated, what it reads and how quickly."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from functools import partial

from drivetest.acquire.check import consistency, levels
from drivetest.acquire.check.finding import CheckResult
from drivetest.acquire.guard import GuardedReceiver, receiver_opener
from drivetest.acquire.options import OpenReceiver
from drivetest.acquire.revisit import Revisit, measure_revisit
from drivetest.common.clock import Clock
from drivetest.common.errors import DriveTestError
from drivetest.common.language import _
from drivetest.devices.receiver import Instrument, Receiver
from drivetest.devices.receivers import open_quietly
from drivetest.simulator.receiver import Whereabouts, open_simulated
from drivetest.survey.calibration import Calibration, as_shown, check_channels, check_tables
from drivetest.survey.channel import Channel
from drivetest.survey.model import Survey


class ReceiverCheck:
    """The check of a receiver that reads the survey's channels in a round, at a point."""

    beside_channels = True  # the ambient level is read beside each channel
    in_rounds = True  # otherwise it stays on one channel at a time

    def __init__(self, survey: Survey, clock: Clock) -> None:
        self.survey, self.clock = survey, clock

    def findings(self, reference_dbm: float | None) -> Iterator[CheckResult]:
        try:
            channels = self.channels()
            guard = GuardedReceiver(self._opener(), channels, self.clock)
        except DriveTestError as error:
            yield CheckResult("receiver", "fault", str(error))
            if reference_dbm is None:
                yield _calibration(self, None, self.survey.channels)[0]
            return
        with closing(guard):
            yield from _identity(guard)
            try:
                if reference_dbm is not None:
                    yield from levels.against_reference(guard, channels, reference_dbm, self.clock)
                    return
                finding, calibration = _calibration(self, guard.instrument, channels)
                yield finding
                yield from self.measure(guard, channels, calibration)
            except DriveTestError as error:
                yield CheckResult("receiver", "fault", str(error).removeprefix("[receiver] "))
                return
        settings, attenuated = self.survey.receiver, guard.instrument.attenuated
        try:
            if settings and attenuated and channels and self.beside_channels:
                yield from consistency.with_more_attenuation(
                    settings, attenuated, channels, self.clock
                )
        except DriveTestError as error:
            yield CheckResult("receiver", "fault", str(error))

    def channels(self) -> Sequence[Channel]:
        if not self.survey.channels:
            check_channels(self.survey)
        return self.survey.channels

    def simulated(self, channels: Sequence[Channel]) -> Receiver:
        parked = Whereabouts(0.0, None)
        return open_simulated(as_shown(self.survey), channels, self.clock, lambda _t: parked)

    def frequencies_hz(
        self, channels: Sequence[Channel], instrument: Instrument | None
    ) -> list[int]:
        """Those that the calibration must cover. It raises where the settings do not suit."""
        return [channel.frequency_hz for channel in channels]

    def measure(
        self, guard: GuardedReceiver, channels: Sequence[Channel], calibration: Calibration | None
    ) -> Iterator[CheckResult]:
        yield from levels.of_channels(
            guard, channels, calibration, self.clock, with_ambient=self.beside_channels
        )
        if self.in_rounds and len(channels) > 1:
            yield from consistency.alone_and_in_turn(guard, channels, self.clock)
        yield self.pace(channels, measure_revisit(guard, channels, self.clock))

    def pace(self, channels: Sequence[Channel], revisit: Revisit) -> CheckResult:
        revisit_s = revisit.round_s
        rate_hz = (1 if self.in_rounds else len(channels)) / revisit_s
        wanted_hz = getattr(self.survey.section, "rate_hz", None)
        figures = {"revisit_s": revisit_s, "max_rate_hz": rate_hz}
        detail = _("Up to {rate:.3g} readings a second of each channel.", rate=rate_hz)
        if not wanted_hz or rate_hz >= wanted_hz:
            return CheckResult("rate", "good", detail, figures)
        remedy = _(
            "The survey asks for {rate:g}. Lower its rate, or use fewer channels.", rate=wanted_hz
        )
        return CheckResult("rate", "warning", f"{detail} {remedy}", figures)

    def _opener(self) -> OpenReceiver:
        settings = self.survey.receiver
        if settings is None or settings.kind is None:
            return receiver_opener(self.survey)  # it says what to add
        return self.simulated if settings.kind == "simulated" else partial(open_quietly, settings)


def _identity(guard: GuardedReceiver) -> Iterator[CheckResult]:
    instrument = guard.instrument
    way = _("streaming") if guard.streaming else _("polled")
    figures = {
        "identity": instrument.identity,
        "unit": instrument.unit,
        "streaming": guard.streaming,
        "settings": instrument.settings,
    }
    yield CheckResult(
        "receiver", "good", f"{instrument.identity} ({instrument.unit}, {way})", figures
    )
    for caution in instrument.warnings:
        yield CheckResult("receiver", "warning", caution)


def _calibration(
    check: ReceiverCheck, instrument: Instrument | None, channels: Sequence[Channel]
) -> tuple[CheckResult, Calibration | None]:
    """Without the receiver, its unit is not known: only the tables' ranges can be checked."""
    shown = as_shown(check.survey)
    try:
        frequencies_hz = check.frequencies_hz(channels, instrument)
        if instrument is None:
            check_tables(shown)
            return CheckResult("calibration", "good", _("No frequency is outside a table.")), None
        calibration = Calibration(shown, instrument.unit)
        calibration.correction_db(frequencies_hz)
    except DriveTestError as error:
        return CheckResult("calibration", "fault", str(error)), None
    if not calibration.calibrated:
        detail = _(
            "The levels are uncalibrated, and every output will say so. Measure offset for "
            '[receiver] with a known source and check --reference "-60 dBm".'
        )
        return CheckResult("calibration", "warning", detail), calibration
    detail = _("Every frequency is covered.")
    if any(calibration.terms(frequency_hz).nominal for frequency_hz in frequencies_hz):
        remedy = _("Some tables are nominal. Use those of your own antenna and cable if you can.")
        return CheckResult("calibration", "warning", f"{detail} {remedy}"), calibration
    return CheckResult("calibration", "good", detail), calibration
