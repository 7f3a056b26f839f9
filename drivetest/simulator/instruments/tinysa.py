"""A tinySA or a tinySA Ultra: its serial shell, as the firmware has it."""

import time
from collections.abc import Callable, Sequence
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from drivetest.devices.receivers.tinysa import BASIC_BANDWIDTHS_HZ
from drivetest.method.arrays import Floats
from drivetest.simulator.instruments.server import HOST, Device

PROMPT = b"ch> "
CUT_SHORT = "{}"  # as when somebody touches its screen; no prompt follows
MAX_LINE = 47
MAX_POINTS = 100_000
CALL_S, POINT_S = 0.002, 1e-5
IF_HZ = 977_400_000  # the Ultra's: a mirror image lies twice this above


class SimulatedTinySa(Device):
    """It echoes each line, takes a bandwidth that it lacks to the next, and prints whole kHz.

    In zero span it fills a buffer at once. What a scan leaves of that goes into the next one.
    """

    line_end = b"\r"
    version = "tinySA_v1.4-simulated"
    zero_db = 128
    bandwidths_khz: Sequence[float] = [hz / 1e3 for hz in BASIC_BANDWIDTHS_HZ]
    buffer_points, filling_s = 290, 0.0064
    rbw_usage, rbw_most_khz = "2..600", 600
    ranges_hz: ClassVar = {"low": (0, 350_000_000), "high": (240_000_000, 960_000_000)}
    switches: ClassVar = {"spur": "off|on", "calc": "off|minh|maxh|maxd|aver4|aver16|quasi"}

    def receiver_keys(self, port: int) -> dict[str, str | int | float]:
        return {"kind": "tinysa", "port": f"socket://{HOST}:{port}"}

    def restart(self) -> None:
        self.mode, self.generating, self.paused = "low", False, False
        self.rbw_khz, self.attenuation_db = self.bandwidths_khz[-1], 0
        self.stop_hz = self.ranges_hz["low"][1]
        self.switched = {"spur": "off"}
        self.repeats = 1
        self.buffer_dbm: Floats = np.empty(0)

    def converse(self, receive: Callable[[], bytes], send: Callable[[bytes], object]) -> None:
        send(b"\r\ntinySA Shell\r\n" + PROMPT)
        super().converse(receive, send)

    def answer(self, line: bytes) -> bytes:
        echo = bytes(byte for byte in line if byte >= 32)[:MAX_LINE]
        name, *words = echo.decode("latin-1").split() or [""]
        try:
            output = self._run(name, words) if name else ""
        except (ValueError, IndexError, KeyError):
            output = f"usage: {name}\r\n"
        return echo + b"\r\n" + output.encode("latin-1") + PROMPT * (output != CUT_SHORT)

    def _run(self, name: str, words: list[str]) -> str:
        if name in self.switches:
            known = words[:1] and words[0] in self.switches[name].split("|")
            self.switched |= {name: words[0]} if known else {}
            return "" if known else f"usage: {name} {self.switches[name]}\r\n"
        if name in ("pause", "resume"):
            self.paused = name == "pause"
            return ""
        commands: dict[str, Callable[[list[str]], str]] = {
            "version": lambda _words: f"{self.version}\r\n",
            "status": lambda _words: "Paused\r\n" if self.paused else "Resumed\r\n",
            "zero": lambda _words: f"usage: zero {{level}}\r\n{self.zero_db}dBm\r\n",
            "ext_gain": lambda _words: "",
            "repeat": self._repeat,
            "mode": self._mode,
            "rbw": self._rbw,
            "attenuate": self._attenuate,
            "sweep": self._sweep,
            "scanraw": self._scanraw,
        }
        return commands[name](words) if name in commands else f"{name}?\r\n"

    def _repeat(self, words: list[str]) -> str:
        self.repeats = int(words[0])
        return ""

    def _mode(self, words: list[str]) -> str:
        self.stop_hz = self.ranges_hz[words[0]][1]
        self.mode, self.generating = words[0], bool(["input", "output"].index(words[1]))
        return ""

    def _rbw(self, words: list[str]) -> str:
        if words and 0.2 <= (asked_khz := float(words[0])) <= self.rbw_most_khz:
            cut_khz = int(asked_khz * 10) / 10
            self.rbw_khz = next(khz for khz in self.bandwidths_khz if khz >= cut_khz)
            return ""
        actual = f"{int(self.rbw_khz + 0.5)}k" if self.rbw_khz > 1 else f"{self.rbw_khz * 1e3:.0f}"
        return f"usage: rbw {self.rbw_usage}|auto\r\n{actual}Hz\r\n"

    def _attenuate(self, words: list[str]) -> str:
        if not words:
            return f"usage: attenuate 0..31|auto\r\n{self.attenuation_db:4.2f}\r\n"
        self.attenuation_db = min(int(words[0]), 31)
        return ""

    def _sweep(self, words: list[str]) -> str:
        low_hz, high_hz = self.ranges_hz[self.mode]
        if not words:
            return f"{low_hz} {self.stop_hz} 290\r\n"
        self.stop_hz = min(int({"stop": words[1]}[words[0]]), high_hz)
        return ""

    def _scanraw(self, words: list[str]) -> str:
        start_hz, stop_hz, points = int(words[0]), int(words[1]), int([*words, "290"][2])
        if start_hz > stop_hz or not 0 < points <= MAX_POINTS:
            return "frequency range is invalid\r\n"
        step_hz = (stop_hz - start_hz) // points  # so the stop frequency is not measured
        at_hz = start_hz + step_hz * np.arange(points, dtype=float)
        low_hz, high_hz = self.ranges_hz[self.mode]
        at_hz[(at_hz < low_hz) | (at_hz > high_hz) | self.generating] = -1e9  # only noise there
        time.sleep(CALL_S + POINT_S * points)
        if not step_hz and self.repeats == 1 and not self._removes_spurs(at_hz[:1])[0]:
            time.sleep(self.filling_s)
            self.buffer_dbm = np.resize(self._seen_dbm(at_hz[:1]), self.buffer_points - 1)
        left_dbm, self.buffer_dbm = self.buffer_dbm[:points], self.buffer_dbm[points:]
        seen_dbm = np.concatenate([left_dbm, self._seen_dbm(at_hz)[len(left_dbm) :]])
        if np.isnan(seen_dbm).any():
            return CUT_SHORT
        raw = np.round((np.minimum(seen_dbm, self.attenuation_db - 5) + self.zero_db) * 32)
        items = np.empty(points, dtype=[("mark", "S1"), ("value", "<u2")])
        items["mark"], items["value"] = b"x", raw.astype(int) & 0xFFFF
        return "{" + items.tobytes().decode("latin-1") + "}"

    def _seen_dbm(self, at_hz: Floats) -> Floats:
        return self.scene.seen_dbm(at_hz, self.rbw_khz * 1e3, "sample", time.perf_counter())

    def _removes_spurs(self, at_hz: Floats) -> NDArray[np.bool_]:
        return np.full(len(at_hz), self.switched["spur"] == "on")


class TinySaUltra(SimulatedTinySa):
    version = "tinySA4_v1.4-simulated\r\nHW Version:V0.4.5.1 "
    zero_db = 174
    buffer_points, filling_s = 450, 0.02
    bandwidths_khz = (0.2, 1, 3, 10, 30, 100, 300, 600, 850)
    rbw_usage, rbw_most_khz = "0.2..850", 850
    ranges_hz: ClassVar = {"low": (0, 5_300_000_000)}
    switches: ClassVar = SimulatedTinySa.switches | {"spur": "off|on|auto", "lna": "off|on"}

    def _seen_dbm(self, at_hz: Floats) -> Floats:
        direct_dbm = super()._seen_dbm(at_hz)
        mirrored = self._unfiltered(at_hz) & ~self._removes_spurs(at_hz)
        if not mirrored.any():
            return direct_dbm
        image_dbm = super()._seen_dbm(at_hz + 2 * IF_HZ)
        return np.where(mirrored, np.maximum(direct_dbm, image_dbm), direct_dbm)

    def _removes_spurs(self, at_hz: Floats) -> NDArray[np.bool_]:
        automatic = self.switched["spur"] == "auto"
        return self._unfiltered(at_hz) if automatic else super()._removes_spurs(at_hz)

    def _unfiltered(self, at_hz: Floats) -> NDArray[np.bool_]:
        """Its ULTRA path starts lower while the screen reaches past 800 MHz."""
        return at_hz > (700e6 if self.stop_hz > 800e6 else 800e6)
