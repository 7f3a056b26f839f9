"""t_r of formula (1): measured while parked, and tracked during the drive."""

import math
from collections import deque
from collections.abc import Sequence

from drivetest.acquire.guard import GuardedReceiver
from drivetest.common.clock import Clock
from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.method.mobile import revisit_time_s
from drivetest.survey.channel import Channel

TRACKED_ROUNDS = 400
PARKED_S = 1.0
PARKED_ROUNDS = (3, 200)  # at least, at most
FIRST_LEVEL_S = 10.0
SHORTEST_S = 1e-6


class Revisit:
    def __init__(self, channels: int) -> None:
        self.reading_s = [0.0] * channels  # what each channel usually takes
        self._durations_s = [deque[float](maxlen=5) for _channel in range(channels)]
        self._streamed_s = [-math.inf] * channels
        self._rounds_s: deque[float] = deque(maxlen=TRACKED_ROUNDS * channels)

    def polled(self, channel: int, duration_s: float) -> None:
        """A round is the latest reading of every channel, one after another."""
        durations_s = self._durations_s[channel]
        durations_s.append(max(duration_s, SHORTEST_S))
        self.reading_s[channel] = sorted(durations_s)[(len(durations_s) - 1) // 2]
        if all(self.reading_s):
            self._rounds_s.append(sum(each[-1] for each in self._durations_s))

    def streamed(self, channel: int, t_s: float) -> None:
        """A round is the time between two levels of one frequency."""
        if math.isfinite(previous_s := self._streamed_s[channel]):
            self._rounds_s.append(max(t_s - previous_s, SHORTEST_S))
        self._streamed_s[channel] = t_s

    def interrupt(self) -> None:
        """A fault's gap is no round."""
        self._streamed_s = [-math.inf] * len(self._streamed_s)

    @property
    def revisit_s(self) -> float:
        return revisit_time_s(self._rounds_s)


def measure_revisit(
    receiver: GuardedReceiver, channels: Sequence[Channel], clock: Clock
) -> Revisit:
    """Read all channels in turn for about a second. A receiver that gives no level is refused."""
    revisit, levels, start_s = Revisit(len(channels)), [0] * len(channels), clock.now_s()
    while True:
        if receiver.streaming:
            clock.sleep(0.01)
            for timed in receiver.levels():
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
            return revisit
        if not rounds and elapsed_s > FIRST_LEVEL_S + len(channels):
            silent = channels[levels.index(0)].label
            raise InputError(
                _("[receiver] No level comes for {channel}. Check its connection.", channel=silent)
            )
