"""Vehicle speed from an ELM327 OBD adapter."""

import re
from collections.abc import Sequence

from drivetest.common.clock import Clock
from drivetest.common.errors import DeviceError
from drivetest.common.language import _
from drivetest.devices.vehicle.feed import Trouble, Update, WheelSpeed
from drivetest.devices.vehicle.port import Port

COMMON_RATES = (38400, 9600, 115200)
SET_UP = ("ATE0", "ATL0", "ATH1", "ATSP0")  # no echo, no line feeds, headers, any protocol
RESET_TIMEOUT_S = 2.5
SEARCH_TIMEOUT_S = 20.0
REPLY_TIMEOUT_S = 6.0
ASK_EVERY_S = 0.05
MISSES_BEFORE_RESTART = 10
MAX_REPLY_BYTES = 4096

# Headers: none, CAN with 11 or 29 bits and a length byte, or three bytes with a checksum behind.
_SPEED = re.compile(
    r"(?:(?P<can>[0-9A-F]{3}|[0-9A-F]{8})03|(?P<legacy>[0-9A-F]{6}))?"
    r"410D(?P<kmh>[0-9A-F]{2})(?:[0-9A-F]{2}){0,4}"
)


def speeds_kmh(reply: bytes) -> dict[str, int]:
    """Each control unit's speed in a reply to 010D, by its header."""
    speeds: dict[str, int] = {}
    for line in re.split(rb"[\r\n>]", reply.replace(b"\0", b"").replace(b" ", b"")):
        if match := _SPEED.fullmatch(line.decode("latin-1").upper()):
            speeds.setdefault(match["can"] or match["legacy"] or "", int(match["kmh"], 16))
    return speeds


class Elm327:
    def __init__(self, port: Port, baud: int | None, clock: Clock) -> None:
        self._port, self._clock = port, clock
        self._rates = (baud,) if baud else COMMON_RATES
        self._ready = False
        self._request = "010D1"  # the 1 saves waiting for further units; not all adapters take it
        self._unit: str | None = None
        self._misses = 0

    def read(self) -> Sequence[Update]:
        if not self._ready:
            self._set_up()
        asked_s = self._clock.now_s()
        reply = self._ask(self._request, REPLY_TIMEOUT_S)
        if reply is None:
            raise self._no_answer()  # a late reply would answer the next request
        answered_s, speeds = self._clock.now_s(), speeds_kmh(reply)
        self._clock.sleep(asked_s + ASK_EVERY_S - answered_s)
        if self._unit is None and speeds:
            self._unit = min(speeds)
        if self._unit in speeds:
            self._misses = 0
            return [WheelSpeed((asked_s + answered_s) / 2, speeds[self._unit])]
        self._request, self._misses = "010D", self._misses + 1
        if self._misses >= MISSES_BEFORE_RESTART:
            raise self._no_vehicle()
        return [Trouble(str(self._no_vehicle()))] if self._misses > 2 else []

    def close(self) -> None:
        self._port.close()

    def _set_up(self) -> None:
        for baud in self._rates:
            self._port.set_baud(baud)
            # The first try may only end a command that garbage began.
            if any(b"ELM" in (self._ask("ATZ", RESET_TIMEOUT_S) or b"") for _try in range(2)):
                break
        else:
            raise self._no_answer()
        for command in SET_UP:
            if b"OK" not in (self._ask(command, RESET_TIMEOUT_S) or b""):
                raise self._no_answer()
        if b"4100" not in (self._ask("0100", SEARCH_TIMEOUT_S) or b"").replace(b" ", b""):
            raise self._no_vehicle()
        self._ready = True

    def _ask(self, command: str, timeout_s: float) -> bytes | None:
        """The reply up to the prompt, or None if no prompt comes."""
        self._port.ask(command.encode() + b"\r")
        reply, deadline_s = b"", self._clock.now_s() + timeout_s
        while b">" not in reply:
            if self._clock.now_s() > deadline_s or len(reply) > MAX_REPLY_BYTES:
                return None
            reply += self._port.read()
        return reply.replace(b"\0", b"")

    def _no_answer(self) -> DeviceError:
        return DeviceError(
            _("No ELM327 adapter answers on {port}. Check its plug.", port=self._port.name)
        )

    def _no_vehicle(self) -> DeviceError:
        return DeviceError(
            _("The adapter on {port} gets no speed. Turn the ignition on.", port=self._port.name)
        )
