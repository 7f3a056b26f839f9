"""Receiving an EB200's datagrams, and giving each level its time."""

import socket
import threading
from collections import deque
from time import perf_counter

from drivetest.devices.receivers.count_clock import CountClock
from drivetest.devices.receivers.eb200 import datagrams
from drivetest.devices.receivers.eb200.datagrams import Item

# The receiver has three places for addresses and never frees one. With the same port each time,
# a run that was cut off does not use one up.
PORT = 19_200
MOST_DATAGRAMS = 2000


class Listener:
    """A thread notes when each datagram comes, whatever else the driver is waiting for."""

    def __init__(self, own_host: str, receiver_host: str) -> None:
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            self._socket.bind((own_host, PORT))
        except OSError:
            self._socket.bind((own_host, 0))
        self._socket.settimeout(0.2)
        self.port: int = self._socket.getsockname()[1]
        self._receiver_host = receiver_host
        self._arrived: deque[tuple[float, bytes]] = deque(maxlen=MOST_DATAGRAMS)
        self._closed = threading.Event()
        self.expect(0)
        threading.Thread(target=self._listen, daemon=True).start()

    def expect(self, tag: int) -> None:
        """Start afresh, with the datagrams of this tag."""
        self._arrived.clear()
        self._tag, self._clock, self._count, self._last_s = tag, CountClock(), 0, perf_counter()
        self._sequence: int | None = None

    def take(self) -> list[tuple[float, Item]]:
        """The items that have come, each with the middle of its measurement."""
        timed = []
        for _each in range(len(self._arrived)):
            arrived_s, data = self._arrived.popleft()
            datagram = datagrams.parse(data)
            if datagram and self._is_new(datagram.sequence) and datagram.tag == self._tag:
                timed += self._timed(datagram.items, arrived_s)
        return timed

    def close(self) -> None:
        self._closed.set()
        self._socket.close()

    def _is_new(self, sequence: int) -> bool:
        ahead = 1 if self._sequence is None else (sequence - self._sequence) % 65_536
        if ahead == 0 or ahead > 65_536 - 100:  # a copy, or one that was overtaken
            return False
        if ahead > 1:
            self._clock.lost_count()
        self._sequence = sequence
        return True

    def _timed(self, items: list[Item], arrived_s: float) -> list[tuple[float, Item]]:
        first, self._count = self._count, self._count + len(items)
        if not items or not self._clock.arrived(self._count, arrived_s):
            return []
        timed = [(self._clock.time_s(first + n + 0.5), item) for n, item in enumerate(items)]
        timed = [(t_s, item) for t_s, item in timed if t_s > self._last_s]
        self._last_s = timed[-1][0] if timed else self._last_s
        return timed

    def _listen(self) -> None:
        while not self._closed.is_set():
            try:
                data, sender = self._socket.recvfrom(65_536)
            except OSError:
                continue
            if sender[0] == self._receiver_host:
                self._arrived.append((perf_counter(), data))
