import math
import struct
from contextlib import closing, contextmanager

import numpy as np
import pytest

from drivetest.common.errors import DeviceError, InputError
from drivetest.devices.receivers import open_receiver
from drivetest.simulator.instruments import FAMILIES, Scene
from drivetest.simulator.instruments.server import Device
from tests.support.instruments import channel, on_pty, settings, tamper

both = pytest.mark.parametrize("family", ["tinysa", "tinysa-ultra"])


@contextmanager
def opened(device, *channels, carriers=None, **keys):
    if isinstance(device, str):
        device = FAMILIES[device](Scene(carriers or {}))
    with (
        on_pty(device) as path,
        closing(open_receiver(settings(kind="tinysa", port=path, **keys), channels)) as receiver,
    ):
        yield receiver, device


class Scripted(Device):
    """Echoes like the firmware, with the doubled prompt that some versions print."""

    line_end = b"\r"

    def __init__(self, *entries):
        super().__init__(Scene())
        self.left, self.unexpected = list(entries), []

    def answer(self, line):
        expected, output = self.left.pop(0)
        if line.decode() != expected:
            self.unexpected.append(line)
        return line + b"\r\n" + output + b"ch> ch> "


def test_transcript_with_a_zero_of_its_own_and_braces_in_the_data():
    # 0x0A7D and 0x0A78 hold "}", "x" and LF. Over 32, less 170, they are -86.09 and -86.25 dBm.
    scan = b"{" + (b"x" + struct.pack("<H", 0x0A7D) + b"x" + struct.pack("<H", 0x0A78)) * 64 + b"}"
    quiet = ["mode low input", "pause", "calc off", "ext_gain 0", "repeat 2"]
    script = Scripted(
        ("", b""),
        ("version", b"tinySA4_v1.4-187-gc385f30\r\nHW Version:V0.4.5.1 \r\n"),
        *((command, b"") for command in quiet),
        ("scanraw 240000000 240000000 450", b"{" + b"x\0\0" * 450 + b"}"),
        *((command, b"") for command in ("repeat 1", "spur auto", "lna off")),
        ("sweep stop 915000000", b""),
        ("sweep", b"0 915000000 450\r\n"),
        ("attenuate 0", b""),
        ("attenuate", b"usage: attenuate 0..31|auto\r\n0.00\r\n"),
        ("zero", b"usage: zero {level}\r\n170dBm\r\n"),
        *[("status", b"Paused\r\n")] * 2,
        ("rbw 100", b""),
        ("rbw", b"usage: rbw 0.2..850|auto\r\n100kHz\r\n"),
        ("scanraw 914999936 915000064 128", scan),
        ("status", b"Paused\r\n"),
        ("resume", b""),
    )
    with opened(script, channel(915, "100 kHz", "peak")) as (receiver, _device):
        assert receiver.read(0) == (2685 / 32 - 170, False)
    assert (script.left, script.unexpected) == ([], [])


@both
def test_levels_and_overload(family):
    carriers = {100e6: -60.0, 200e6: -5.0}
    with opened(family, channel(100), channel(200), carriers=carriers) as (receiver, device):
        assert receiver.read(0) == (pytest.approx(-60, abs=0.05), False)
        assert receiver.read(1).overload
        assert device.paused


def test_each_channel_has_its_bandwidth():
    wanted = [channel(100, "100 kHz"), channel(200, "1 kHz")]
    with opened("tinysa-ultra", *wanted) as (receiver, _device):
        levels = [receiver.read(n % 2).value for n in range(4)]
    assert np.diff(levels) == pytest.approx([-20, 20, -20], abs=0.05)


@both
def test_a_neighbouring_bandwidth_is_never_taken(family):
    with (
        pytest.raises(InputError, match=r"120 kHz \(it offers (300|127.9) kHz"),
        opened(family, channel(100, "120 kHz")),
    ):
        pass


def test_the_basic_model_needs_its_other_input_for_uhf():
    with opened("tinysa", channel(433), carriers={433e6: -70}) as (receiver, _device):
        assert receiver.read(0).value == pytest.approx(-70, abs=0.05)
        assert "HIGH input" in receiver.instrument.cautions[0]
    with (
        pytest.raises(InputError, match="cannot tune to 100 MHz"),
        opened("tinysa", channel(100), channel(433)),
    ):
        pass


def test_an_ultra_that_is_not_in_its_ultra_mode_is_refused_above_its_range():
    device = FAMILIES["tinysa-ultra"](Scene())
    device.ranges_hz = {"low": (0, 800_000_000)}
    with pytest.raises(InputError, match="ULTRA mode"), opened(device, channel(900)):
        pass


def test_a_scan_that_is_cut_short_gives_no_level():
    with opened("tinysa", channel(100), carriers={100e6: math.nan}) as (receiver, _device):
        assert receiver.read(0) is None


@pytest.mark.parametrize("change", [lambda r: r[:50], lambda r: r[:40] + r[41:]])
def test_half_a_reply_or_a_lost_byte_is_a_fault(change):
    with opened("tinysa", channel(100), timeout="0.2 s") as (receiver, device):
        tamper(device, change)
        with pytest.raises(DeviceError):
            receiver.read(0)


def test_a_restart_is_noticed():
    with opened("tinysa", channel(100)) as (receiver, device):
        device.restart()
        with pytest.raises(DeviceError, match="lost its settings"):
            receiver.read(0)


def test_a_nanovna_is_not_taken_for_one():
    device = FAMILIES["tinysa"](Scene())
    device.version = "1.2.27"
    with pytest.raises(DeviceError, match=r"1\.2\.27"), opened(device):
        pass


def test_a_sweep_puts_each_point_at_its_frequency():
    with opened("tinysa-ultra", carriers={30e6: -50, 42.34e6: -60, 50e6: -70}) as (receiver, _):
        trace = receiver.sweep(30e6, 50e6, 30e3, "peak")
    assert trace.frequency_hz[[0, 1234, -1]].tolist() == [30e6, 42.34e6, 50e6]
    assert trace.levels[[0, 1234, -1]] == pytest.approx([-50, -60, -70], abs=0.05)
