"""A device's updates as a queue that never blocks, and that outlives the device's faults."""

import threading
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from drivetest.formats.fixes import Fix, NoFix

REOPEN_EVERY_S = 0.5


@dataclass(frozen=True, slots=True)
class Count:
    """A wheel-pulse counter's running count."""

    t_s: float  # when it arrived
    pulses: int


@dataclass(frozen=True, slots=True)
class WheelSpeed:
    """The vehicle's own speed reading."""

    t_s: float
    speed_kmh: float


@dataclass(frozen=True, slots=True)
class Trouble:
    """Why the device gives nothing of use. It holds until the next other update."""

    detail: str


Update = Fix | NoFix | Count | WheelSpeed | Trouble


class Sensor(Protocol):
    """An open device. After a DeviceError it is good only for `close`."""

    def read(self) -> Sequence[Update]:
        """Wait a short while, and give what has come."""

    def close(self) -> None: ...


class Feed(Protocol):
    @property
    def ended(self) -> bool:
        """Whether a replay has reached its end."""

    def poll(self) -> Sequence[Update]:
        """What has come since the last call. It does not wait."""

    def close(self) -> None: ...


class ThreadedFeed:
    """Reads a sensor in a thread, and opens it again after each fault. The first open may raise."""

    ended = False

    def __init__(self, open_sensor: Callable[[], Sensor]) -> None:
        self._open_sensor = open_sensor
        self._updates: deque[Update] = deque()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._work, args=(open_sensor(),), daemon=True)
        self._thread.start()

    def poll(self) -> Sequence[Update]:
        return [self._updates.popleft() for _ in range(len(self._updates))]

    def close(self) -> None:
        self._closing.set()
        self._thread.join(1.0)

    def _work(self, sensor: Sensor | None) -> None:
        while not self._closing.is_set():
            try:
                sensor = sensor or self._open_sensor()
                self._updates.extend(sensor.read())
            except Exception as error:  # whatever it is, the run needs this thread
                self._updates.append(Trouble(str(error) or repr(error)))
                if sensor:
                    # While the old port is open, the system gives a replugged device a new name.
                    sensor.close()
                sensor = None
                self._closing.wait(REOPEN_EVERY_S)
        if sensor:
            sensor.close()
