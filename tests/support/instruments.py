"""Simulated instruments to test with, and ways to make them misbehave."""

import json
import os
import threading
import time
from contextlib import closing, contextmanager, suppress

import pytest

from drivetest.devices.receivers import open_receiver
from drivetest.simulator.instruments import Scene, Server, simulate
from drivetest.simulator.instruments.server import Device
from drivetest.survey.channel import Channel
from drivetest.survey.receiver import ReceiverSettings

ANALYSERS = [
    "rs-fsv", "rs-fph", "keysight-x", "keysight-fieldfox", "rigol-dsa800", "siglent-ssa3000x",
]  # fmt: skip
SCPI_FAMILIES = ["rs-eb200", *ANALYSERS]
PLAIN_PROFILE = {"tune": "FREQ {frequency_hz}", "read": "LEV?", "unit": "dBuV"}


def channel(frequency_mhz, bandwidth=None, detector=None, **more):
    keys = more | {
        "frequency": f"{frequency_mhz} MHz",
        "bandwidth": bandwidth,
        "detector": detector,
    }
    return Channel.model_validate({key: value for key, value in keys.items() if value})


def settings(**keys):
    return ReceiverSettings.model_validate(keys)


def polled_keys(server):
    """An EB200 too, as a plain SCPI instrument."""
    keys = server.receiver_keys
    return Device.receiver_keys(None, server.port) if keys["kind"] == "eb200" else keys


@contextmanager
def connected(family, scene, *channels, polled=True, **keys):
    """Gives the open receiver and the simulated instrument behind it."""
    scene = scene if isinstance(scene, Scene) else Scene(scene)
    with simulate(family, scene) as server:
        keys = (polled_keys(server) if polled else server.receiver_keys) | keys
        with closing(open_receiver(settings(**keys), channels)) as receiver:
            yield receiver, server.device


def dbm(receiver, value):
    return value - 107 * (receiver.instrument.unit == "dBuV")


def tamper(device, change):
    """From now on each reply goes through `change`."""
    answer = device.answer
    device.answer = lambda line: (reply := answer(line)) and change(reply)


def streamed(receiver, enough):
    """A streaming receiver's levels, until they are `enough`."""
    levels, deadline_s = [], time.perf_counter() + 30
    while not enough(levels):
        assert time.perf_counter() < deadline_s, "the stream has stopped"
        levels += receiver.levels()
        time.sleep(0.01)
    return levels


class Plain(Device):
    """Knows FREQ, LEV?, *IDN? and `answers`. Its level is its frequency in MHz, over ten."""

    def __init__(self, answers=None):
        self.answers, self.heard = {"*IDN?": "Maker,Plain,0,1.0"} | (answers or {}), []
        super().__init__(Scene())

    def restart(self):
        self.frequency_hz = 0.0

    def answer(self, line):
        self.heard.append(line.decode().strip())
        replies = []
        for command in (part.strip().lstrip(":") for part in line.decode().split(";")):
            if command.startswith("FREQ "):
                self.frequency_hz = float(command.split()[1])
            elif command in self.answers:
                reply = self.answers[command]
                replies.append(reply(self) if callable(reply) else reply)
            elif command == "LEV?":
                replies.append(f"{self.frequency_hz / 1e7:.4f}")
        return (";".join(replies) + "\n").encode("latin-1") if replies else b""


@contextmanager
def plain(*channels, answers=None, profile=None, **keys):
    """A Plain instrument, opened with a profile written in place."""
    device = Plain({"SYST:ERR?": '0,"No error"'} | (answers or {}))
    with Server(device) as server:
        keys = server.receiver_keys | {"profile": PLAIN_PROFILE | (profile or {})} | keys
        with closing(open_receiver(settings(**keys), channels)) as receiver:
            yield receiver, device


@contextmanager
def on_pty(device):
    """The device behind a pseudo-terminal; gives its path."""
    tty = pytest.importorskip("tty")
    master, slave = os.openpty()
    tty.setraw(slave)

    def serve():
        with suppress(OSError):
            device.converse(lambda: os.read(master, 4096), lambda data: os.write(master, data))

    thread = threading.Thread(target=serve, daemon=True)
    thread.start()
    try:
        yield os.ttyname(slave)
    finally:
        os.close(slave)
        thread.join(2)
        os.close(master)


class Transcript:
    """A link that fails on an unexpected line. Each entry is a line and its reply, or None."""

    name, line_end = "transcript", b"\n"

    def __init__(self, *entries):
        self.left, self._reply = list(entries), None

    def send(self, message):
        assert self._reply is None, "a reply was left unread"
        expected, self._reply = self.left.pop(0)
        assert message.decode() == expected + "\n"

    def receive(self, _timeout_s):
        reply, self._reply = self._reply, None
        return reply if isinstance(reply, bytes) else reply.encode() + b"\n"

    def ask(self, message, timeout_s):
        self.send(message)
        return self.receive(timeout_s)

    def close(self):
        assert not self.left


def survey_file(folder, receiver_keys, *frequencies_mhz, more="", top=""):
    """With an antenna factor of 0 dB/m, so that a field is the level in dBµV."""
    receiver = "\n".join(f"{key} = {json.dumps(value)}" for key, value in receiver_keys.items())
    channels = "".join(f'[[channel]]\nfrequency = "{mhz} MHz"\n' for mhz in frequencies_mhz)
    path = folder / "survey.toml"
    text = f"{top}\n{channels}[receiver]\n{receiver}\n[antenna]\nfactor = 0\n{more}"
    path.write_text(text, encoding="utf-8")
    return path


def replayed_gnss(folder, speed_ms=20.0, duration_s=60):
    """[gnss] for a simulated drive due north, at a steady speed."""
    lines = []
    for tenth in range(duration_s * 10):
        minutes = speed_ms * tenth / 10 / 1850.6  # metres in a minute of latitude, at 40° N
        clock = f"12{tenth // 600:02d}{tenth % 600 / 10:05.2f}"
        knots = speed_ms / 0.514444
        body = f"GNRMC,{clock},A,40{minutes:08.5f},N,11600.00000,E,{knots:.3f},0.0,010625,,,A"
        checksum = 0
        for byte in body.encode():
            checksum ^= byte
        lines.append(f"${body}*{checksum:02X}\r\n")
    (folder / "drive.nmea").write_text("".join(lines), encoding="ascii", newline="")
    return '[gnss]\nkind = "replay"\nfile = "drive.nmea"\n'
