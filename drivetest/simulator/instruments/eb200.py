"""An R&S EB200: SCPI on a socket, and levels in UDP datagrams."""

import socket
import struct
import threading
import time
from contextlib import suppress
from itertools import cycle, islice
from typing import Any

import numpy as np

from drivetest.method.arrays import Floats
from drivetest.method.field import DBM_TO_DBUV
from drivetest.simulator.instruments import scpi
from drivetest.simulator.instruments.scene import Scene
from drivetest.simulator.instruments.scpi import Handler, Register, ScpiDevice, Setting, choice
from drivetest.simulator.instruments.server import HOST

BANDWIDTHS_HZ = [150.0, 300.0, 600.0, 1.5e3, 2.4e3, 6e3, 9e3, 15e3, 30e3, 50e3, 120e3, 150e3]
DETECTORS = {"POS": "peak", "PAV": "average", "FAST": "sample", "RMS": "rms"}
TAGS = {"CW": 801, "FSC": 101, "MSC": 201}
MODE_TAGS = {"CW": "CW", "SWE": "FSC", "MSC": "MSC"}
FLAGS = {"VOLT:AC": 0x1, "CHAN": 0x10000, "FREQ:RX": 0x20000, "SWAP": 1 << 29, "OPT": 1 << 31}
SLOTS = 3
BUFFER_POINTS = 2048
DISPLAY_S = 0.2
DATAGRAM_S = 0.02
SCAN_STEP_S = 0.001  # the synthesiser's settling
OVERLOAD_DBM, PAD_DB = -25.0, 30.0
END_MARK = "9.9E37"

_frequency = scpi.number(9e3, 3e9)
_flag = choice("VOLTage:AC CHANnel FREQuency:RX SWAP OPTional")


class Subscriber:
    def __init__(self) -> None:
        self.tags: set[str] = set()
        self.flags = 0
        self.sequence = 65_530  # soon to wrap


class Eb200(ScpiDevice):
    identity = "ROHDE&SCHWARZ,EB200,simulated,V02.80-4052.4654.00"
    reply_end = "\r\n"
    undefined = (-102, "Syntax error")
    long_header = False

    def __init__(self, scene: Scene) -> None:
        # The stored channels, as (frequency, bandwidth, active), survive everything.
        self.memory: dict[int, tuple[float, float, bool]] = {0: (121.5e6, 9e3, False)}
        super().__init__(scene)
        self._off = threading.Event()
        threading.Thread(target=self._stream, daemon=True).start()

    def receiver_keys(self, port: int) -> dict[str, str | int | float]:
        return {"kind": "eb200", "host": HOST, "port": port}

    def settings(self) -> dict[str, Setting]:
        return {
            "frequency": Setting("[SENSe:]FREQuency[:CW]", _frequency, 98.5e6),
            "mode": Setting("[SENSe:]FREQuency:MODE", choice("CW SWEep MSCan"), "CW"),
            "afc": Setting("[SENSe:]FREQuency[:CW]:AFC", scpi.switch, 0),
            "start": Setting("[SENSe:]FREQuency:STARt", _frequency, 20e6),
            "stop": Setting("[SENSe:]FREQuency:STOP", _frequency, 650e6),
            "step": Setting("[SENSe:]SWEep:STEP", scpi.number(1, 1e9), 10e3),
            "dwell": Setting("[SENSe:]SWEep:DWELl", scpi.number(0, 100), 0.5),
            "count": Setting("[SENSe:]SWEep:COUNt", _count, "INF"),
            "memory_dwell": Setting("[SENSe:]MSCan:DWELl", scpi.number(0, 100), 0.5),
            "memory_count": Setting("[SENSe:]MSCan:COUNt", _count, "INF"),
            "bandwidth": Setting("[SENSe:]BANDwidth|BWIDth", scpi.stepped(BANDWIDTHS_HZ), 15e3),
            "detector": Setting("[SENSe:]DETector", choice("POSitive PAVerage FAST RMS"), "POS"),
            "function": Setting("[SENSe:]FUNCtion[:ON]", choice("VOLTage:AC"), ""),
            "time": Setting("MEASure:TIME", scpi.number(5e-4, 900), 0.1),
            "measuring": Setting("MEASure:MODE", choice("CONTinuous PERiodic"), "CONT"),
            "auto_pad": Setting("INPut:ATTenuation:AUTO", scpi.switch, 0),
            "pad": Setting("INPut:ATTenuation:STATe", scpi.switch, 0),
            "squelch": Setting("OUTPut:SQUelch[:STATe]", scpi.switch, 0),
            "format": Setting("FORMat[:DATA]", choice("ASCii"), "ASC"),
        }

    def commands(self) -> dict[str, Handler]:
        return (
            super().commands()
            | self.status.commands("STATus:QUEStionable")
            | {
                "INITiate[:IMMediate]": self._initiate,
                "ABORt": self._abort,
                "SENSe:DATA?": self._data,
                "MEMory:CONTents": self._store,
                "TRACe:FEED:CONTrol": self._feed,
                "TRACe:POINts?": lambda text: str(len(self._buffers[_buffer(text)])),
                "TRACe[:DATA]?": self._take_buffer,
                "TRACe:UDP?": self._list_slots,
                "TRACe:UDP:TAG[:ON]": self._add_tags,
                "TRACe:UDP:FLAG[:ON]": self._add_flags,
                "TRACe:UDP:DELete": self._delete_slot,
            }
        )

    def restart(self) -> None:
        self.status = Register()
        self.subscribers: dict[tuple[str, int], Subscriber] = {}  # *RST does not free these
        super().restart()

    def preset(self) -> None:
        super().preset()
        self._scan: list[tuple[int, float, float]] = []  # channel, frequency, bandwidth
        self._position = 0
        self._fed: set[str] = set()
        self._buffers: dict[str, list[str]] = {"MTRACE": [], "ITRACE": []}
        self._shown, self._shown_s = "0.0", 0.0

    def change(self, name: str, value: Any) -> None:
        if self._scan and name in ("start", "stop", "step"):
            raise scpi.conflict()
        if name == "mode":
            self._scan = []
        super().change(name, value)

    def switch_off(self) -> None:
        self._off.set()

    def _attenuation_db(self) -> float:
        return PAD_DB if self.state["pad"] else 0.0

    def _levels_dbuv(self, at_hz: Floats, bandwidth_hz: float, t_s: float) -> Floats:
        limit_dbm = OVERLOAD_DBM + self._attenuation_db()
        self.status.set(512 * (self.scene.strongest_dbm(t_s) > limit_dbm))
        detector, measuring_s = DETECTORS[self.state["detector"]], self.state["time"]
        seen_dbm = self.scene.seen_dbm(at_hz, bandwidth_hz, detector, t_s, 0.0, measuring_s)
        return np.minimum(seen_dbm, limit_dbm + 3) + DBM_TO_DBUV

    def _show(self, t_s: float) -> None:
        at_hz = np.array([self.state["frequency"]])
        self._shown = _written(self._levels_dbuv(at_hz, self.state["bandwidth"], t_s)[0])
        self._shown_s = t_s

    def _initiate(self, _text: str) -> None:
        state, now_s = self.state, time.perf_counter()
        self._position = 0
        if state["mode"] == "CW":
            self.busy_until_s = now_s + state["time"]
            self._show(now_s + state["time"] / 2)
        elif state["mode"] == "MSC":
            self._scan = [(n, *place[:2]) for n, place in sorted(self.memory.items()) if place[2]]
        else:
            steps = min(int((state["stop"] - state["start"]) // state["step"]) + 1, 100_000)
            at_hz = state["start"] + state["step"] * np.arange(steps)
            self._scan = [(n, hz, state["bandwidth"]) for n, hz in enumerate(at_hz.tolist())]
            if state["count"] == 1 and self._scan:
                self._fill_buffers(at_hz, self._levels_dbuv(at_hz, state["bandwidth"], now_s))

    def _fill_buffers(self, at_hz: Floats, levels_dbuv: Floats) -> None:
        items = {
            "MTRACE": [*map(_written, levels_dbuv.tolist()), END_MARK],
            "ITRACE": [*(f"{n},{hz:.0f}" for n, hz in enumerate(at_hz)), f"{END_MARK},{END_MARK}"],
        }
        for name in self._fed:
            self._buffers[name] = (self._buffers[name] + items[name])[:BUFFER_POINTS]

    def _abort(self, _text: str) -> None:
        self._scan = []

    def _data(self, _text: str) -> str:
        """Unless a measurement was started, this is the display's level, and may be old."""
        if not self.state["function"]:
            raise scpi.conflict()
        fresh = self.busy_until_s > 0
        self.finish()
        self.busy_until_s = 0.0
        if not fresh and time.perf_counter() - self._shown_s > DISPLAY_S:
            self._show(time.perf_counter())
        return self._shown

    def _store(self, text: str) -> None:
        parts = [part.strip() for part in text.split(",")]
        if len(parts) != 11 or not parts[0].upper().removeprefix("MEM").isdecimal():
            raise scpi.ScpiError(-109, "Missing parameter")
        bandwidth_hz = scpi.stepped(BANDWIDTHS_HZ)(parts[4])
        active = bool(scpi.switch(parts[10]))
        self.memory[int(parts[0].upper().removeprefix("MEM"))] = (
            _frequency(parts[1]),
            bandwidth_hz,
            active,
        )

    def _feed(self, text: str) -> None:
        name, _comma, control = text.partition(",")
        self._fed -= {_buffer(name)}
        if choice("ALWays NEVer")(control.strip()) == "ALW":
            self._fed.add(_buffer(name))

    def _take_buffer(self, text: str) -> str:
        items, self._buffers[_buffer(text)] = self._buffers[_buffer(text)], []
        return ",".join(items) or scpi.NOT_A_NUMBER

    def _slot(self, text: str) -> tuple[Subscriber, list[str]]:
        address, words = _address(text)
        if address not in self.subscribers and len(self.subscribers) >= SLOTS:
            raise scpi.ScpiError(-310, "System error;Maximum number of UDP addresses exceeded")
        return self.subscribers.setdefault(address, Subscriber()), words

    def _add_tags(self, text: str) -> None:
        subscriber, words = self._slot(text)
        subscriber.tags |= {choice("CW FSCan MSCan")(word) for word in words}

    def _add_flags(self, text: str) -> None:
        subscriber, words = self._slot(text)
        subscriber.flags |= sum({FLAGS[_flag(word)] for word in words})

    def _delete_slot(self, text: str) -> None:
        if text.upper() == "ALL":
            self.subscribers.clear()
        elif self.subscribers.pop(_address(text)[0], None) is None:
            raise scpi.conflict()

    def _list_slots(self, _text: str) -> str:
        taken = [f' "{host}", {port}' for host, port in self.subscribers] + [""] * SLOTS
        return "\n".join(["DEF", *(f"{n + 1:03d}{taken[n]}" for n in range(SLOTS))])

    def _stream(self) -> None:
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as out:
            out.bind((HOST, 0))
            measured_s = time.perf_counter()
            while not self._off.wait(0 if self.subscribers else DATAGRAM_S):
                with self.lock:
                    step_s = self._step_s()
                    count = max(round(DATAGRAM_S / step_s), 1) if step_s else 0
                if not count or time.perf_counter() - measured_s > 1 + count * step_s:
                    self._off.wait(DATAGRAM_S)
                    measured_s = time.perf_counter()
                    continue
                self._off.wait(measured_s + count * step_s - time.perf_counter())
                with self.lock, suppress(OSError):
                    if self._step_s() == step_s:
                        self._send(out, measured_s + step_s * (np.arange(count) + 0.5))
                measured_s += count * step_s

    def _step_s(self) -> float:
        """The time from one level to the next, or 0 if none is sent."""
        state = self.state
        if not self.subscribers or not state["function"]:
            return 0.0
        if state["mode"] == "CW":
            return float(state["time"]) if state["measuring"] == "PER" else 0.0
        own = "memory_" if state["mode"] == "MSC" else ""
        endless = self._scan and state[f"{own}count"] == "INF"
        return float(state["time"] + SCAN_STEP_S + state[f"{own}dwell"]) if endless else 0.0

    def _send(self, out: socket.socket, times_s: Floats) -> None:
        places = self._scan or [(0, self.state["frequency"], self.state["bandwidth"])]
        items = []
        for t_s, place in zip(times_s, islice(cycle(places), self._position, None), strict=False):
            level = self._levels_dbuv(np.array([place[1]]), place[2], t_s)[0]
            items.append(
                (32_767 if np.isnan(level) else round(level * 10), place[0], round(place[1]))
            )
            if self._scan and place is places[-1]:
                items.append((2000, 0, 0))  # the end of a sweep
        self._position = (self._position + len(times_s)) % len(places)
        tag = MODE_TAGS[self.state["mode"]]
        for address, subscriber in self.subscribers.items():
            # It sends nothing to other computers.
            if tag in subscriber.tags and address[0] == HOST:
                out.sendto(_datagram(subscriber, tag, items, self.long_header), address)
                subscriber.sequence = (subscriber.sequence + 1) % 65_536


class Em200(Eb200):
    """It has a step attenuator, a longer header, and the other byte order."""

    identity = "Rohde&Schwarz,EM200,simulated,V1.00"
    long_header = True

    def settings(self) -> dict[str, Setting]:
        return super().settings() | {"pad": Setting("INPut:ATTenuation", scpi.number(0, 40), 0.0)}

    def _attenuation_db(self) -> float:
        return float(self.state["pad"])


def _datagram(
    subscriber: Subscriber, tag: str, items: list[tuple[int, int, int]], long_header: bool
) -> bytes:
    flags = subscriber.flags
    order = "<" if bool(flags & FLAGS["SWAP"]) != long_header else ">"
    optional = b""
    if flags & FLAGS["OPT"]:
        optional = struct.pack(f"{order}II", items[0][2], 0) if tag == "CW" else bytes(12)
    data = b"".join(
        struct.pack(f"{order}{len(items)}{code}", *values)
        for flag, code, values in zip(
            ("VOLT:AC", "CHAN", "FREQ:RX"), "hHI", zip(*items, strict=True), strict=True
        )
        if flags & FLAGS[flag]
    )
    # The size field is 0, as on the real one.
    head = struct.pack(">IHHHHI", 0x000EB200, 39, 2, subscriber.sequence, 0, 0)
    length = 8 + len(optional) + len(data)
    attribute = struct.pack(">HHHBBI", TAGS[tag], length, len(items), 0x77, len(optional), flags)
    if long_header:
        fields = TAGS[tag] + 10_000, length + 28, len(items), 0, len(optional), flags
        attribute = struct.pack(">H2xI16xIIII20x", *fields)
    return head + attribute + optional + data


def _count(text: str) -> float | str:
    return "INF" if text.upper().startswith("INF") else float(scpi.number(1, 1000)(text))


def _buffer(text: str) -> str:
    return str(choice("MTRACE ITRACE")(text.strip()))


def _address(text: str) -> tuple[tuple[str, int], list[str]]:
    host, port, *words = [*(part.strip() for part in text.split(",")), ""]
    return (host.strip("\"'"), int(scpi.number(1, 65_535)(port))), words[:-1]


def _written(level_dbuv: float) -> str:
    return scpi.NOT_A_NUMBER if np.isnan(level_dbuv) else f"{level_dbuv:.1f}"
