"""t_r of formula (1): measured while parked, and tracked during the drive."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from drivetest.acquire.guard import GuardedReceiver
from drivetest.common.clock import Clock
from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.method.mobile import revisit_time_s, tuned_revisit_s
from drivetest.survey.channel import Channel

TRACKED_ROUNDS = 400
PARKED_S = 1.0
PARKED_ROUNDS = (3, 200)  # at least, at most
FIRST_LEVEL_S = 10.0
SHORTEST_S = 1e-6
DELAY_PERCENTILE = 98


class Revisit:
    def __init__(self, frequencies_hz: Sequence[int]) -> None:
        self._frequencies_hz, channels = frequencies_hz, len(frequencies_hz)
        self.reading_s = [0.0] * channels  # what each channel usually takes
        self._durations_s = [deque[float](maxlen=5) for _channel in range(channels)]
        self._streamed_s = [-math.inf] * channels
        self._rounds_s: deque[float] = deque(maxlen=TRACKED_ROUNDS * channels)
        self._loads_s: deque[float] = deque(maxlen=TRACKED_ROUNDS * channels)
        self._delays_s: deque[float] = deque(maxlen=TRACKED_ROUNDS)

    def polled(self, channel: int, duration_s: float) -> None:
        """A round is the latest reading of every channel, one after another."""
        durations_s = self._durations_s[channel]
        durations_s.append(max(duration_s, SHORTEST_S))
        self.reading_s[channel] = sorted(durations_s)[(len(durations_s) - 1) // 2]
        if all(self.reading_s):
            latest_s = [each[-1] for each in self._durations_s]
            self._rounds_s.append(sum(latest_s))
            self._loads_s.append(tuned_revisit_s(self._frequencies_hz, latest_s))

    def woke(self, late_s: float) -> None:
        """The computer came back so late from a sleep. It is as late in seeing a reply."""
        self._delays_s.append(max(late_s, 0.0))

    def streamed(self, channel: int, t_s: float) -> None:
        """A round is the time between two levels of one frequency."""
        if math.isfinite(previous_s := self._streamed_s[channel]):
            self._rounds_s.append(max(t_s - previous_s, SHORTEST_S))
        self._streamed_s[channel] = t_s

    def interrupt(self) -> None:
        """A fault's gap is no round."""
        self._streamed_s = [-math.inf] * len(self._streamed_s)

    @property
    def tuned(self) -> bool:
        """Whether the channels share the receiver's time, and so have one speed limit."""
        return bool(self._loads_s)

    @property
    def round_s(self) -> float:
        """The time for one level of every channel."""
        return revisit_time_s(self._rounds_s)

    @property
    def revisit_s(self) -> float:
        """The highest frequency's t_r, without the delays that are the computer's."""
        times_s = np.array(self._loads_s or self._rounds_s)
        delay_s = float(np.percentile(self._delays_s or [0.0], DELAY_PERCENTILE))
        if self.tuned:
            delay_s = tuned_revisit_s(self._frequencies_hz, [delay_s] * len(self._frequencies_hz))
        return max(revisit_time_s(times_s) - delay_s, float(np.median(times_s)))


def measure_revisit(
    receiver: GuardedReceiver, channels: Sequence[Channel], clock: Clock
) -> Revisit:
    """Read all channels in turn for about a second. A receiver that gives no level is refused."""
    revisit = Revisit([channel.frequency_hz for channel in channels])
    levels, start_s = [0] * len(channels), clock.now_s()
    while True:
        if receiver.streaming:
            if not (streamed := receiver.levels()):
                clock.sleep(0.01)
            for timed in streamed:
                revisit.streamed(timed.channel, timed.t_s)
                levels[timed.channel] += 1
        else:
            for index in range(len(channels)):
                asked_s = clock.now_s()
                levels[index] += receiver.read(index) is not None
                revisit.polled(index, clock.now_s() - asked_s)
        elapsed_s, rounds = clock.now_s() - start_s, min(levels)
        if (status := receiver.status()).state == "fault":
            raise InputError(
                _("[receiver] {fault} Check the frequencies and the profile.", fault=status.detail)
            )
        if rounds >= PARKED_ROUNDS[1] or (rounds >= PARKED_ROUNDS[0] and elapsed_s >= PARKED_S):
            receiver.pause()
            revisit.interrupt()
            return revisit
        if not rounds and elapsed_s > FIRST_LEVEL_S + len(channels):
            silent = channels[levels.index(0)].label
            raise InputError(
                _("[receiver] No level comes for {channel}. Check its connection.", channel=silent)
            )
