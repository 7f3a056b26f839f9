import random
from contextlib import suppress

import pytest

from drivetest.common.clock import VirtualClock
from drivetest.common.errors import DeviceError
from drivetest.devices.vehicle.feed import Trouble, WheelSpeed
from drivetest.devices.vehicle.obd import Elm327, speeds_kmh


class Adapter:
    """An ELM327 as its data sheet has it, in place of the port. `speeds` answer 010D in turn."""

    name = "COM4"

    def __init__(self, speeds, baud=38400, takes_digit=True):
        self.clock, self.asked = VirtualClock(), []
        self._speeds, self._baud, self._takes_digit = iter(speeds), baud, takes_digit
        self._at, self._echo, self._out = None, True, b""

    def set_baud(self, baud):
        self._at = baud

    def ask(self, request):
        if self._at != self._baud:
            self._out = b"\xfe\x00"
            return
        command = request.decode().removesuffix("\r")
        self.asked.append(command)
        self._out = (request if self._echo else b"") + self._answer(command)
        self._echo = command == "ATZ" or (self._echo and command != "ATE0")

    def _answer(self, command):
        if command == "010D" or (command == "010D1" and self._takes_digit):
            return next(self._speeds)
        known = {"ATZ": b"\r\rELM327 v1.5", "0100": b"SEARCHING...\r7E8 06 41 00 BE 1F A8 13"}
        return known.get(command, b"OK" if command.startswith("AT") else b"?") + b"\r\r>"

    def read(self):
        self.clock.sleep(0.02)
        data, self._out = self._out[:16], self._out[16:]
        return data

    def reader(self):
        return Elm327(self, None, self.clock)


@pytest.mark.parametrize(
    ("reply", "kmh"),
    [
        (b"41 0D 32\r\r>", 50),
        (b"410D32\r\r>", 50),
        (b"010D\rSEARCHING...\r41 0D 32\r\r>", 50),
        (b"7E8 03 41 0D 00\r\r>", 0),
        (b"7E9 03 41 0D 31\r7E8 03 41 0D 32\r\r>", 50),
        (b"18 DA F1 10 03 41 0D 32\r\r>", 50),
        (b"48 6B 10 41 0D 32 43\r\r>", 50),
        (b"7E8 03 41\x00 0D 32 55 55 55 55\r\r>", 50),
        (b"NO DATA\r\r>", None),
        (b"STOPPED\r\r>", None),
        (b"?\r\r>", None),
        (b"41 0D 3\r\r>", None),
        (b"41 0C 1A F8\r\r>", None),
    ],
)
def test_a_reply_to_010d(reply, kmh):
    assert [update.speed_kmh for update in Adapter([reply]).reader().read()] == [kmh][
        : kmh is not None
    ]


def test_the_set_up_finds_the_rate():
    adapter = Adapter([b"410D32\r>"], baud=115200)
    assert adapter.reader().read()[0].speed_kmh == 50
    assert adapter.asked == ["ATZ", "ATE0", "ATL0", "ATH1", "ATSP0", "0100", "010D1"]


def test_an_adapter_that_refuses_the_extra_digit_is_asked_without():
    reader = Adapter([b"410D32\r>"], takes_digit=False).reader()
    assert reader.read() == []
    assert reader.read()[0].speed_kmh == 50


def test_the_same_control_unit_is_always_used():
    reader = Adapter(
        [b"7E8 03 41 0D 32\r>", b"7E9 03 41 0D 10\r>", b"7E9 03 41 0D 10\r7E8 03 41 0D 33\r>"]
    ).reader()
    assert [update.speed_kmh for _ in range(3) for update in reader.read()] == [50, 51]


def test_lasting_silence_of_the_vehicle_is_trouble_and_then_a_restart():
    reader = Adapter([b"NO DATA\r\r>"] * 10).reader()
    assert isinstance([reader.read() for _ in range(9)][-1][0], Trouble)
    with pytest.raises(DeviceError, match="ignition"):
        reader.read()


def test_a_missing_prompt_is_a_fault():
    with pytest.raises(DeviceError, match="No ELM327 adapter answers on COM4"):
        Adapter([b"41 0D 32\r"]).reader().read()


def test_no_byte_stream_crashes_or_hangs_the_reader():
    rng = random.Random(5)
    pieces = [b"41", b"0D", b"32", b"7E8", b"03", b" ", b"\r", b">", b"\0", b"\xff", b"F" * 5000]
    for _round in range(500):
        reply = b"".join(rng.choices(pieces, k=rng.randrange(12))) + rng.randbytes(rng.randrange(3))
        assert all(0 <= kmh <= 255 for kmh in speeds_kmh(reply).values())
        adapter = Adapter([reply * rng.choice([1, 1, 300])])
        with suppress(DeviceError):
            assert all(isinstance(update, WheelSpeed) for update in adapter.reader().read())
        assert adapter.clock.now_s() < 7  # so it has held no more than 6 s of bytes
