"""The check of a receiver for a noise survey."""

from collections.abc import Iterator, Sequence

from drivetest.acquire.check.finding import CheckResult
from drivetest.acquire.check.receiver import ReceiverCheck
from drivetest.acquire.guard import GuardedReceiver
from drivetest.devices.receiver import Instrument, Receiver
from drivetest.procedures.noise.channels import check_noise_setup, noise_channels
from drivetest.procedures.noise.simulated import NoiseReceiver
from drivetest.survey.calibration import Calibration
from drivetest.survey.channel import Channel


class NoiseCheck(ReceiverCheck):
    beside_channels = False  # the ambient level is what is measured
    in_rounds = False

    def channels(self) -> Sequence[Channel]:
        return noise_channels(self.survey)

    def simulated(self, channels: Sequence[Channel]) -> Receiver:
        return NoiseReceiver(self.survey, self.clock).open(channels)

    def frequencies_hz(
        self, channels: Sequence[Channel], instrument: Instrument | None
    ) -> list[int]:
        if instrument:
            check_noise_setup(self.survey, channels, instrument.noise_bandwidth_factor)
        return super().frequencies_hz(channels, instrument)

    def measure(
        self, guard: GuardedReceiver, channels: Sequence[Channel], calibration: Calibration | None
    ) -> Iterator[CheckResult]:
        # A voltmeter's reading becomes a level only by its curve.
        return super().measure(
            guard, channels, None if self.survey.noise.voltmeter else calibration
        )
