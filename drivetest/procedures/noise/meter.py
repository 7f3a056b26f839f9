"""One frequency's work at a point: the antenna, a free frequency, and the readings."""

import math
import statistics
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from drivetest.acquire.prompt import Prompt
from drivetest.acquire.sampler import Reading, Sampler
from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.common.quantities import format_frequency
from drivetest.method.levels import level_db
from drivetest.procedures.noise import search
from drivetest.procedures.noise.place import Place, Position
from drivetest.survey.antenna import Antenna
from drivetest.survey.calibration import Calibration
from drivetest.survey.channel import Channel
from drivetest.survey.model import Survey

PAUSE_S = 10.0  # for a change by hand, where nobody can press a key


class Meter:
    def __init__(
        self,
        survey: Survey,
        sampler: Sampler,
        prompt: Prompt,
        place: Place,
        channels: Sequence[Channel],
    ) -> None:
        self._survey, self._sampler, self._prompt, self._place = survey, sampler, prompt, place
        self._nominals_hz = [channel.frequency_hz for channel in channels]
        self._instrument = sampler.receiver.instrument
        self._calibration = Calibration(survey, self._instrument.unit)
        self._antenna: Antenna | None = None
        self._tuned_hz: int | None = None  # by hand
        self.doing = ""
        self._distance: tuple[Position, str | None] | None = None
        sampler.panel = self._panel

    @property
    def here(self) -> Position:
        epoch = self._sampler.gnss.fresh if self._sampler.gnss else None
        return (epoch.fix.lon, epoch.fix.lat) if epoch else self._sampler.place

    def _panel(self) -> list[str]:
        if self._distance is None or self._distance[0] != self.here:
            self._distance = self.here, self._place.distance_text(self.here)
        return [line for line in (self.doing, self._distance[1]) if line]

    def ask(self, text: str, pause_s: float = PAUSE_S) -> None:
        """Have the operator do something."""
        pause_s = 0.0 if self._instrument.simulated else pause_s
        self.doing = text
        waits = pause_s or self._prompt.mode != "timer"
        self._sampler.say(f"{text} {self._prompt.hint(pause_s)}" if waits else text, ring=True)
        self._prompt.wait(pause_s, meanwhile=self._sampler.idle)

    def connect(self, channel: Channel, *, after_load: bool = False) -> None:
        """See that the channel's antenna is connected."""
        antenna = self._calibration.terms(channel.frequency_hz).antenna
        if after_load or (antenna is not self._antenna and len(self._survey.antennas) > 1):
            name = f" ({antenna.name})" if antenna and antenna.name else ""
            text = _("Connect the antenna for {channel}{name}.", channel=channel.label, name=name)
            self.ask(text, PAUSE_S if after_load or self._antenna else 0.0)
        self._antenna = antenna

    def free_channel(self, channel: Channel, *, patient: bool) -> Channel:
        """`channel`, moved off any transmitter. `patient` waits for a receiver that is down."""
        sampler = self._sampler
        if not search.searches(self._survey, channel):
            return channel
        self.doing = _("Looking for a free frequency near {channel}", channel=channel.label)
        candidates = search.candidates(self._survey, channel, self._nominals_hz, self._calibration)
        added_db = self._calibration.correction_db([c.frequency_hz for c in candidates])
        index = None
        try:
            while (
                index := search.free_candidate(search.look(sampler, candidates) + added_db)
            ) is None:
                if sampler.ended() or not (patient and sampler.receiver.fault):
                    break
                sampler.wait(1.0)
        except InputError as error:  # the receiver's range ends within ±10 %
            sampler.say(str(error))
        if sampler.ended():
            return channel
        if index is None:
            sampler.say(
                _("Could not check that {channel} is free of transmitters.", channel=channel.label)
            )
            return channel
        found_hz = candidates[index].frequency_hz
        sampler.event(
            "search", point=self._place.name, nominal_hz=channel.frequency_hz, frequency_hz=found_hz
        )
        if index:
            sampler.say(
                _(
                    "{channel} is not free. Measuring at {frequency}.",
                    channel=channel.label,
                    frequency=format_frequency(found_hz),
                )
            )
        return candidates[index]

    def record(
        self,
        channel: Channel,
        title: str,
        label: dict[str, Any],
        duration_s: float,
        *,
        patient: bool,
    ) -> float | None:
        """Sample a channel, and give its median in dB; None if the run ended first.

        `patient` makes up the time lost to a fault.
        """
        sampler = self._sampler
        if self._survey.noise.voltmeter and self._tuned_hz != channel.frequency_hz:
            text = _(
                "Tune the receiver to {channel}, with the attenuators as calibrated.",
                channel=channel.label,
            )
            self.ask(text, PAUSE_S if self._tuned_hz else 0.0)
            self._tuned_hz = channel.frequency_hz
        sampler.tune([channel])
        settings = {
            "bandwidth_hz": channel.bandwidth_hz,
            "bandwidth_factor": self._instrument.noise_bandwidth_factor,
            # A profile that cannot set everything leaves the detector to the operator.
            "detector": None if self._instrument.cautions else channel.detector,
        }
        number = sampler.session.journal.label(label | settings)
        self.doing = heading = f"{title}: {channel.label}"
        values, left_s = [], duration_s
        for readings, left_s in self._rounds(duration_s, number, patient=patient):
            values += [reading.value for reading in readings]
            level = f"{values[-1]:.4g} {self._instrument.unit}" if readings else _("no level")
            minutes, seconds = divmod(math.ceil(max(left_s, 0)), 60)
            self.doing = _(
                "{what}, {level}, {left} left",
                what=heading,
                level=level,
                left=f"{minutes}:{seconds:02}",
            )
        if left_s > 1e-3 or not values:
            return None
        return float(level_db(np.array([statistics.median(values)]), self._instrument.unit)[0])

    def _rounds(
        self, duration_s: float, label: int, *, patient: bool
    ) -> Iterator[tuple[list[Reading], float]]:
        sampler, rate_hz = self._sampler, self._survey.noise.rate_hz
        if patient:
            yield from ((r, sampler.left_s) for r in sampler.sample_for(duration_s, rate_hz, label))
            return
        until_s = sampler.clock.now_s() + duration_s
        while sampler.clock.now_s() < until_s - 1e-3 and not sampler.ended():
            yield sampler.sample(rate_hz, label), until_s - sampler.clock.now_s()
