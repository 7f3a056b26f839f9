"""The tinySA's shell: it echoes a line, answers it, and prints a prompt."""

from contextlib import suppress
from time import perf_counter

import numpy as np
import serial

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.devices.receivers import link
from drivetest.method.arrays import Floats

PROMPT = b"ch> "
BAUD = 115_200  # of its serial header; USB ignores it
FIRST_CONTACT_S = 2.0
POLL_S = 0.1


class Shell:
    """Replies are found by their echo, as a banner or a doubled prompt may come before."""

    def __init__(self, port: str, reply_s: float) -> None:
        self.name, self._reply_s, self._held = port, reply_s, bytearray()
        try:
            self._port = serial.serial_for_url(
                port, BAUD, timeout=POLL_S, write_timeout=reply_s, exclusive=True
            )
        except (OSError, ValueError) as error:
            raise link.cannot_open(port, error) from None

    def first_contact(self, command: str) -> str:
        self.send("")  # ends a half-typed line
        return self.ask(command, max(FIRST_CONTACT_S, self._reply_s))

    def send(self, command: str) -> None:
        try:
            self._port.write(command.encode("ascii") + b"\r")
        except OSError as error:
            raise link.lost(self.name, error) from None

    def ask(self, command: str, timeout_s: float | None = None) -> str:
        self._begin(command, timeout_s or self._reply_s)
        return self._through(PROMPT).decode("ascii", "replace").strip()

    def set(self, command: str) -> None:
        """A setting that is taken gets no answer."""
        if answer := self.ask(command):
            raise InputError(
                _(
                    'The tinySA refuses "{command}": {answer}. Update its firmware.',
                    command=command,
                    answer=answer[:80],
                )
            )

    def scan(self, start_hz: int, stop_hz: int, points: int, needs_s: float) -> Floats | None:
        """The raw values, or None if the scan was cut short. They may hold any byte, so count."""
        self._begin(f"scanraw {start_hz} {stop_hz} {points}", self._reply_s + needs_s)
        held, end = self._held, 1
        self._fill(2)
        while held[0] == ord("{") and held[end] == ord("x") and end < 3 * points:
            self._fill((end := end + 3) + 1)
        if held[0] != ord("{") or held[end] != ord("}"):
            raise link.rubbish(self.name, bytes(held))
        items = np.frombuffer(bytes(held[1:end]), dtype=[("mark", "S1"), ("value", "<i2")])
        del held[: end + 1]
        self._through(PROMPT)
        return items["value"].astype(float) if len(items) == points else None

    def close(self) -> None:
        with suppress(OSError):
            self._port.close()

    def _begin(self, command: str, timeout_s: float) -> None:
        self._timeout_s, self._deadline_s = timeout_s, perf_counter() + timeout_s
        self.send(command)
        self._through(command.encode("ascii") + b"\r\n")

    def _through(self, end: bytes) -> bytes:
        """Take all up to `end`, and `end` itself away."""
        while (at := self._held.find(end)) < 0:
            self._fill(len(self._held) + 1)
        taken = bytes(self._held[:at])
        del self._held[: at + len(end)]
        return taken

    def _fill(self, size: int) -> None:
        while len(self._held) < size:
            if perf_counter() > self._deadline_s:
                raise link.no_reply(self.name, self._timeout_s)
            try:
                self._held += self._port.read(max(self._port.in_waiting, size - len(self._held)))
            except OSError as error:
                raise link.lost(self.name, error) from None
