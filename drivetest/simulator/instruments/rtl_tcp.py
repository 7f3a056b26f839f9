"""An RTL-SDR dongle behind rtl_tcp: it acknowledges nothing, and its samples come late."""

import queue
import socket
import struct
import threading
import time
from contextlib import suppress
from select import select

import numpy as np
from numpy.typing import NDArray

from drivetest.devices.receivers.rtl_tcp.link import SIMULATED_GAIN_STEPS
from drivetest.devices.receivers.rtl_tcp.tuners import TUNERS
from drivetest.simulator.instruments.server import HOST, Device

BLOCK_SAMPLES = 131_072
QUEUED_BLOCKS = 500
SLICES = 32  # a block's levels and tuning change this often
E4000, R820T = 1, 5
FULL_SCALE_DBM = -10.0  # at a gain of 0 dB
AUTOMATIC_GAIN_DB = 42.0
DEFAULT_GAIN_DB = 29.7
DC_SPIKE = 0.02
DITHER = 0.4 / 127.5  # the converter's own noise


class Dongle(Device):
    """It keeps what an earlier client has set. As an R828D it is an RTL-SDR Blog V4."""

    tuner = R820T

    def restart(self) -> None:
        self.frequency_hz, self.rate_hz = 100_000_000, 2_048_000
        self.manual_gain, self.gain_db = False, 0.0
        self.direct_sampling = False
        self.commands: list[tuple[int, int]] = []

    def receiver_keys(self, port: int) -> dict[str, str | int | float]:
        offset_db = round(FULL_SCALE_DBM - DEFAULT_GAIN_DB, 1)
        return {
            "kind": "rtl_tcp",
            "host": HOST,
            "port": port,
            "gain": DEFAULT_GAIN_DB,
            "offset": offset_db,
        }

    def serve(self, link: socket.socket) -> None:
        with self.lock:  # one client at a time
            link.sendall(struct.pack(">4sII", b"RTL0", self.tuner, SIMULATED_GAIN_STEPS))
            blocks: queue.Queue[bytes] = queue.Queue()
            threading.Thread(target=_send, args=(link, blocks), daemon=True).start()
            try:
                self._capture(link, blocks)
            finally:
                blocks.put(b"")

    def _capture(self, link: socket.socket, blocks: "queue.Queue[bytes]") -> None:
        """A block leaves once it is full, so it may begin before a retune and end after it."""
        noise = np.random.default_rng(1).standard_normal(8 * BLOCK_SAMPLES, np.float32)
        start_s, rest, turns = time.perf_counter(), b"", dict[float, float]()
        while True:
            duration_s = BLOCK_SAMPLES / self.rate_hz
            tunings = [(start_s, self.frequency_hz)]
            while select([link], [], [], max(start_s + duration_s - time.perf_counter(), 0))[0]:
                if not (part := link.recv(4096)):
                    return
                rest += part
                while len(rest) >= 5:
                    self._obey(*struct.unpack(">Bi", rest[:5]))
                    rest = rest[5:]
                tunings.append((time.perf_counter(), self.frequency_hz))
            first = 2 * int(start_s * 1e6 % (3 * BLOCK_SAMPLES))
            hiss = noise[first : first + 2 * BLOCK_SAMPLES].view(np.complex64)
            block = self._block(start_s, duration_s, tunings, hiss, turns)
            if blocks.qsize() < QUEUED_BLOCKS:
                blocks.put(block)
            start_s += duration_s

    def _obey(self, command: int, value: int) -> None:
        self.commands = [*self.commands[-999:], (command, value)]
        tuner = TUNERS[self.tuner]
        if command == 1 and tuner.covers(value):
            self.frequency_hz = value
        elif command == 2 and (225_000 < value <= 300_000 or 900_000 < value <= 3_200_000):
            self.rate_hz = value
        elif command == 3:
            self.manual_gain = bool(value)
        elif command == 4 and (self.tuner != E4000 or value in tuner.gain_tenths):
            steps = tuner.gain_tenths
            self.gain_db = next((step for step in steps if step >= value), steps[-1]) / 10
        elif command == 9:
            self.direct_sampling = bool(value)

    def _block(
        self,
        start_s: float,
        duration_s: float,
        tunings: list[tuple[float, int]],
        hiss: NDArray[np.complex64],
        turns: dict[float, float],
    ) -> bytes:
        gain_db = (self.gain_db if self.manual_gain else AUTOMATIC_GAIN_DB) - FULL_SCALE_DBM
        power = 10 ** ((self.scene.noise_dbm_hz + gain_db) / 10) * self.rate_hz
        samples = (hiss * np.float32(np.sqrt(power / 2 + DITHER**2)) + DC_SPIKE).reshape(SLICES, -1)
        length, tones = samples.shape[1], dict[float, NDArray[np.complex64]]()
        for index, row in enumerate(samples):
            t_s = start_s + duration_s * (index + 0.5) / SLICES
            tuned_hz = [hz for since_s, hz in tunings if since_s <= t_s][-1]
            for frequency_hz, level_dbm in self.scene.levels_dbm(t_s):
                step = (frequency_hz - tuned_hz) / self.rate_hz
                if abs(step) < 0.5 and not (np.isnan(level_dbm) or self.direct_sampling):
                    if step not in tones:
                        tones[step] = np.exp(2j * np.pi * step * np.arange(length)).astype(
                            np.complex64
                        )
                    turn = turns.get(frequency_hz, 0.0)
                    size = 10 ** ((level_dbm + gain_db) / 20) * np.exp(2j * np.pi * turn)
                    row += tones[step] * np.complex64(size)
                    turns[frequency_hz] = (turn + step * length) % 1
        if pulses := self.scene.pulses:
            middle_s = start_s + (np.arange(samples.size) + 0.5) / self.rate_hz
            height = self.rate_hz * np.sqrt(10 ** ((pulses.dbm_hz + gain_db) / 10) / pulses.rate_hz)
            samples += (height * pulses.arriving(middle_s, 1 / self.rate_hz)).reshape(SLICES, -1)
        return bytes(np.clip(samples.view(np.float32) * 127.5 + 128, 0, 255).astype(np.uint8))


def _send(link: socket.socket, blocks: "queue.Queue[bytes]") -> None:
    with suppress(OSError):
        while block := blocks.get():
            link.sendall(block)
