"""A wheel-pulse counter that sends its running count, one decimal number a line."""

import re
from collections.abc import Sequence

from drivetest.common.clock import Clock
from drivetest.devices.vehicle.feed import Count, Trouble, Update
from drivetest.devices.vehicle.port import Listener

COMMON_RATES = (115200, 9600, 57600, 38400, 19200)
MAX_LINE_BYTES = 32
LINES_TO_TRUST_A_RATE = 3  # garbage now and then looks like a digit and a line end
_NUMBER = re.compile(rb"\s*[-+]?\d{1,15}\s*")


class CountLines:
    """The counts in a byte stream. The first line may be cut, so it is never used."""

    def __init__(self) -> None:
        self._held = b"?"

    def feed(self, data: bytes) -> list[int | None]:
        """One entry for each finished line: None where it is no number."""
        *lines, held = re.split(rb"[\r\n]", self._held + data)
        self._held = held if len(held) <= MAX_LINE_BYTES else b"?"
        return [int(line) if _NUMBER.fullmatch(line) else None for line in lines if line]


class PulseCounter:
    def __init__(self, name: str, baud: int | None, clock: Clock) -> None:
        self._listener = Listener(name, (baud,) if baud else COMMON_RATES, clock)
        self._lines, self._clock = CountLines(), clock
        self._in_a_row = 0

    def read(self) -> Sequence[Update]:
        newest = None  # of lines that came together, only the last has a known time
        for count in self._lines.feed(self._listener.read()):
            self._in_a_row = 0 if count is None else self._in_a_row + 1
            if self._in_a_row >= LINES_TO_TRUST_A_RATE:
                newest = count
        if newest is not None:
            self._listener.understood()
            return [Count(self._clock.now_s(), newest)]
        trouble = self._listener.trouble()
        return [Trouble(trouble)] if trouble else []

    def close(self) -> None:
        self._listener.port.close()
