"""What spectrum analysers have in common: a span, a sweep that takes time, and a trace."""

import time
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from drivetest.method.arrays import Floats
from drivetest.method.field import DBM_TO_DBUV
from drivetest.simulator.instruments import scpi
from drivetest.simulator.instruments.scpi import Handler, Register, ScpiDevice, Setting

MIXER_LIMIT_DBM = -10.0
AUTO_SWEEP_S = 0.001  # far quicker than a real one, so that nobody waits for a rehearsal
BLANK_DBM = -200.0
AC_CORNER_HZ = 1e6  # of the capacitor in an AC-coupled input; the figure is our own


def decades(steps: Sequence[float], low_hz: float, high_hz: float) -> list[float]:
    every = (float(round(step * 10**power)) for power in range(8) for step in steps)
    return [value for value in every if low_hz <= value <= high_hz]


class Analyser(ScpiDevice):
    """Until a sweep is over, the trace is still that of the sweep before."""

    highest_hz: float
    bandwidths_hz: Sequence[float]
    points: int
    bare_hz = 1.0  # the unit of a frequency without a suffix
    overload_bit = 0
    clips_at_reference = False  # the reference level is its converter's limit
    # What each detector does; one that is not here follows the average type.
    detectors: ClassVar[dict[str, str]] = {"POS": "peak", "SAMP": "sample", "RMS": "rms"}
    average_types: ClassVar[dict[str, str]] = {
        "RMS": "rms", "POW": "rms", "SCAL": "average", "VOLT": "average",
    }  # fmt: skip

    def settings(self) -> dict[str, Setting]:
        frequency = scpi.number(0, self.highest_hz, self.bare_hz)
        return {
            "centre": Setting("[SENSe:]FREQuency:CENTer", frequency, self.highest_hz / 2),
            "span": Setting("[SENSe:]FREQuency:SPAN", frequency, self.highest_hz),
            "start": Setting("[SENSe:]FREQuency:STARt", frequency, 0.0),
            "stop": Setting("[SENSe:]FREQuency:STOP", frequency, self.highest_hz),
            "bandwidth": Setting(
                "[SENSe:]BANDwidth|BWIDth[:RESolution]",
                scpi.stepped(self.bandwidths_hz, self.bare_hz),
                1e6,
            ),
            "time": Setting("[SENSe:]SWEep:TIME", scpi.number(2e-5, 1000), AUTO_SWEEP_S),
            "auto_time": Setting("[SENSe:]SWEep:TIME:AUTO", scpi.switch, 1),
            "continuous": Setting("INITiate:CONTinuous", scpi.switch, 1),
            "unit": Setting("UNIT:POWer", scpi.choice("DBM DBUV"), "DBM"),
            "attenuation": Setting("[SENSe:]POWer[:RF]:ATTenuation", scpi.number(0, 50), 10.0),
            "reference": Setting(
                "DISPlay[:WINDow]:TRACe[1]:Y[:SCALe]:RLEVel", scpi.number(-130, 30), -10.0
            ),
            "format": Setting("FORMat[:TRACe][:DATA]", scpi.choice("ASCii[,0] REAL[,32]"), "ASC"),
        }

    def commands(self) -> dict[str, Handler]:
        return super().commands() | {
            "INITiate[:IMMediate]": self.initiate,
            "ABORt": lambda _text: None,
            "TRACe[1][:DATA]?": self.trace,
        }

    def restart(self) -> None:
        self.overload = Register()
        super().restart()

    def preset(self) -> None:
        super().preset()
        self.state.setdefault("points", self.points)
        self._shown_dbm = self._coming_dbm = np.full(self.points, BLANK_DBM)

    def change(self, name: str, value: Any) -> None:
        state = self.state
        if name == "auto_time" and value and not state["span"]:
            raise scpi.conflict()
        state[name] = value
        if name in ("centre", "span"):
            half_hz = min(state["span"] / 2, state["centre"], self.highest_hz - state["centre"])
            state["start"], state["stop"] = state["centre"] - half_hz, state["centre"] + half_hz
        elif name in ("start", "stop") and state["start"] > state["stop"]:
            state["start"] = state["stop"] = value
        elif name == "auto_time" and value:
            state["time"] = AUTO_SWEEP_S
        state["centre"] = (state["start"] + state["stop"]) / 2
        state["span"] = state["stop"] - state["start"]

    def initiate(self, _text: str) -> None:
        state, now_s = self.state, time.perf_counter()
        if state["continuous"]:
            raise scpi.ScpiError(-213, "Init ignored")
        self._shown_dbm = self.levels_dbm()
        self.busy_until_s, middle_s = now_s + state["time"], now_s + state["time"] / 2
        points = int(state["points"])
        at_hz = np.linspace(state["start"], state["stop"], points if state["span"] else 1)
        detector = self.detectors.get(state["detector"]) or self.average_types.get(
            state.get("average_type", ""), "log"
        )
        if detector == "sample" and not state["span"]:
            detector = "average"  # its equal points stand for the mean voltage of many samples
        cell_hz = state["span"] / max(points - 1, 1)
        seen_dbm = self.scene.seen_dbm(
            at_hz, state["bandwidth"], detector, middle_s, cell_hz, state["time"] / len(at_hz)
        )
        if state.get("coupling") == "AC":
            seen_dbm -= 10 * np.log10(1 + (AC_CORNER_HZ / np.maximum(at_hz, 1)) ** 4)
        limit_dbm = MIXER_LIMIT_DBM + state["attenuation"]
        if self.clips_at_reference:
            limit_dbm = min(limit_dbm, state["reference"])
        self.overload.set((self.scene.strongest_dbm(middle_s) > limit_dbm) << self.overload_bit)
        self._coming_dbm = np.resize(np.minimum(seen_dbm, limit_dbm + 3), points)

    def levels_dbm(self) -> Floats:
        return self._shown_dbm if self.sweeping else self._coming_dbm

    @property
    def sweeping(self) -> bool:
        return time.perf_counter() < self.busy_until_s

    def written(self, spec: str) -> list[str]:
        """The trace's values as text, in the unit in force."""
        levels = self.levels_dbm() + (DBM_TO_DBUV if self.state["unit"] == "DBUV" else 0)
        texts = {v: format(v, spec) for v in set(levels[~np.isnan(levels)].tolist())}
        return [texts.get(value, scpi.NOT_A_NUMBER) for value in levels.tolist()]

    def trace(self, text: str) -> str:
        scpi.choice("TRACe1")(text)
        return self.block() or ",".join(self.written(".9E"))

    def block(self, order: str = "<") -> str:
        """The trace as a definite-length block, if the format asks for that."""
        if self.state["format"] == "ASC":
            return ""
        data = self.levels_dbm().astype(f"{order}f4").tobytes().decode("latin-1")
        return f"#{len(str(len(data)))}{len(data)}{data}"
