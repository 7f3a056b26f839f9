"""A GNSS receiver that speaks NMEA on a serial port."""

from collections.abc import Sequence

from drivetest.common.clock import Clock
from drivetest.devices.vehicle.feed import Trouble, Update
from drivetest.devices.vehicle.port import Listener
from drivetest.formats.nmea import NmeaDecoder

COMMON_RATES = (9600, 115200, 4800, 38400, 57600, 19200, 230400, 460800, 921600)


class NmeaPort:
    def __init__(self, name: str, baud: int | None, clock: Clock) -> None:
        self._listener = Listener(name, (baud,) if baud else COMMON_RATES, clock)
        self._decoder, self._clock = NmeaDecoder(), clock

    def read(self) -> Sequence[Update]:
        sentences = self._decoder.sentences
        epochs = self._decoder.feed(self._listener.read(), self._clock.now_s())
        if self._decoder.sentences > sentences:
            self._listener.understood()
        elif trouble := self._listener.trouble():
            return [Trouble(trouble)]
        return epochs

    def close(self) -> None:
        self._listener.port.close()
