"""Setting a SCPI instrument up as its profile says, and proving that it obeyed."""

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.common.quantities import format_frequency
from drivetest.devices.receivers import detection
from drivetest.devices.receivers.scpi.session import Refused, ScpiSession, number
from drivetest.survey.channel import Channel, Detector
from drivetest.survey.profile import Profile, fill
from drivetest.survey.receiver import ReceiverSettings

ATTENUATION_DB = 10.0
BANDWIDTH_TOLERANCE = 1e-3
TIME_TOLERANCE = 0.25  # instruments round a measuring time to their own steps
TUNING_TOLERANCE_HZ = 10.0
_Applied = tuple[list[str], dict[str, str]]  # the commands, and the settings as read back


class InstrumentSetup:
    """`held` gathers the settings as read back, and `cautions` what the profile cannot set."""

    def __init__(self, session: ScpiSession, profile: Profile, settings: ReceiverSettings) -> None:
        self._session, self._profile, self._settings = session, profile, settings
        self.held = {"profile": profile.name or "survey"}
        self.cautions: list[str] = []
        self.measuring_s = settings.measuring_time_s or detection.MEASURING_S
        self._proven: dict[tuple[tuple[float, ...], Detector], _Applied] = {}

    def common(self) -> list[str]:
        """Set what all channels share. Gives the commands."""
        profile, attenuation_db = self._profile, self._settings.attenuation_db
        settings = list(profile.settings)
        if profile.attenuation:
            chosen_db = ATTENUATION_DB if attenuation_db is None else attenuation_db
            on = int(bool(attenuation_db))  # for an instrument with one fixed pad
            settings.append(fill(profile.attenuation, attenuation_db=chosen_db, attenuator_on=on))
        elif attenuation_db is not None:
            raise _no_command("attenuation")
        if self._settings.measuring_time_s and not profile.measuring_time:
            raise _no_command("measuring_time")
        self._session.command(profile.setup)
        self.held |= self._session.set(settings)
        if profile.overload:
            self._session.send(*profile.overload.query)  # forget an overload of long ago
        return [*profile.setup, *settings]

    def channel(self, channel: Channel) -> list[str]:
        """Set a channel's bandwidth, detector and measuring time. Gives the commands."""
        key = detection.usual_bandwidths_hz(channel), detection.detector_of(channel)
        if key not in self._proven:
            bandwidth, held = self.bandwidth(key[0])
            detector, detector_held = self.detector(key[1])
            time, time_held = self._measuring_time()
            self._proven[key] = [*bandwidth, *detector, *time], held | detector_held | time_held
        commands, held = self._proven[key]
        self.hold(format_frequency(channel.frequency_hz), held)
        self.by_hand(channel.bandwidth_hz, channel.detector)
        return commands

    def hold(self, name: str, held: dict[str, str]) -> None:
        if held:
            self.held[name] = "; ".join(f"{header} {value}" for header, value in held.items())

    def bandwidth(self, choices_hz: tuple[float, ...]) -> _Applied:
        """Set the first of these that the instrument has."""
        if not self._profile.bandwidth:
            return [], {}
        offered = _("others")
        for bandwidth_hz in choices_hz:
            commands = [fill(self._profile.bandwidth, bandwidth_hz=bandwidth_hz)]
            try:
                return commands, self._session.set(commands, BANDWIDTH_TOLERANCE)
            except Refused as refused:
                if instead_hz := number(refused.instead):
                    offered = format_frequency(instead_hz)
        raise detection.no_bandwidth(choices_hz[0], offered)

    def detector(self, detector: Detector) -> _Applied:
        if not self._profile.detector:
            return [], {}
        commands = list(getattr(self._profile.detector, detector))
        reason = _("Its profile has no command for it.")
        try:
            if commands:
                return commands, self._session.set(commands)
        except Refused as refused:
            reason = str(refused)
        raise InputError(
            _(
                'The receiver has no "{detector}" detector: choose another. {reason}',
                detector=detector,
                reason=reason,
            )
        )

    def tune(self, frequency_hz: int) -> list[str]:
        """Tune once, as an instrument out of its range stays where it was. Gives the commands."""
        if not self._profile.tune:
            return []
        commands = [fill(self._profile.tune, frequency_hz=frequency_hz)]
        self._session.send(*commands)
        if errors := self._session.errors():
            raise detection.no_frequency(frequency_hz, f'"{commands[0]}": {errors[0]}')
        if self._profile.tuned:
            tuned_hz = self._session.query_number(self._profile.tuned)
            if abs(tuned_hz - frequency_hz) > TUNING_TOLERANCE_HZ:
                raise detection.no_frequency(
                    frequency_hz, _("it went to {frequency}", frequency=format_frequency(tuned_hz))
                )
        return commands

    def by_hand(self, bandwidth_hz: float | None, detector: Detector | None) -> None:
        """Note what was asked for and the profile cannot set."""
        asked = []
        if bandwidth_hz and not self._profile.bandwidth:
            asked.append(f'bandwidth = "{format_frequency(bandwidth_hz)}"')
        if detector and not self._profile.detector:
            asked.append(f'detector = "{detector}"')
        caution = _(
            "The receiver's profile has no command for {settings}. Set that on the instrument.",
            settings=", ".join(asked),
        )
        if asked and self._profile.tunes and caution not in self.cautions:
            self.cautions.append(caution)
            self.held["not set or read back"] = ", ".join(a.split()[0] for a in asked)

    def _measuring_time(self) -> _Applied:
        """After the bandwidth, which limits it. Unless the survey names one, any will do."""
        if not self._profile.measuring_time:
            return [], {}
        asked_s = self._settings.measuring_time_s or detection.MEASURING_S
        commands = [fill(self._profile.measuring_time, time_s=asked_s, time_ms=asked_s * 1e3)]
        exact = self._settings.measuring_time_s is not None
        held = self._session.set(commands, TIME_TOLERANCE if exact else float("inf"))
        if "{time_s" in self._profile.measuring_time:
            times_s = [number(answer) or 0.0 for answer in held.values()]
            self.measuring_s = min(max([self.measuring_s, *times_s]), 60.0)
        return commands, held


def _no_command(key: str) -> InputError:
    return InputError(
        _(
            "The receiver's profile has no command for {key}. Remove {key} from [receiver], and "
            "set it on the instrument.",
            key=key,
        )
    )
