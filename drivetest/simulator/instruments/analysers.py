"""Six families of spectrum analyser, each with the command tree of its own manual."""

import time
from typing import Any, ClassVar

import numpy as np

from drivetest.method.arrays import Floats
from drivetest.simulator.instruments.analyser import Analyser, decades
from drivetest.simulator.instruments.scpi import (
    Handler,
    ScpiError,
    Setting,
    choice,
    conflict,
    number,
    stepped,
    switch,
)

_DETECTOR = "[SENSe:]DETector[:FUNCtion]"
_TRACE_DETECTOR = "[SENSe:]DETector:TRACe[1][:FUNCtion]"
_AVERAGE_TYPE = "[SENSe:]AVERage:TYPE"
_POINTS = "[SENSe:]SWEep:POINts"
_COUPLING = Setting("INPut:COUPling", choice("AC DC"), "AC")
_BY_FIVE_DB = [float(value) for value in range(0, 45, 5)]


class Fsv(Analyser):
    identity = "Rohde&Schwarz,FSV-7,1307.9002K07/simulated,2.30 SP1"
    highest_hz, points = 7e9, 691
    bandwidths_hz = decades((1, 2, 3, 5), 1, 10e6)
    overload_bit, clips_at_reference = 2, True
    detectors: ClassVar = Analyser.detectors | {"AVER": "average", "APE": "peak"}

    def settings(self) -> dict[str, Setting]:
        return super().settings() | {
            "unit": Setting("[CALCulate:]UNIT:POWer", choice("DBM DBUV"), "DBM"),
            "attenuation": Setting("INPut:ATTenuation", stepped(_BY_FIVE_DB), 10.0),
            "detector": Setting(_DETECTOR, choice("APEak POSitive SAMPle RMS AVERage"), "APE"),
            "points": Setting(_POINTS, number(101, 32001), 691),
            "coupling": _COUPLING,
            "count": Setting("[SENSe:]SWEep:COUNt", number(0, 32767), 0),
            "video": Setting("[SENSe:]BANDwidth:VIDeo", number(1, 10e6), 3e6),
            "display": Setting("SYSTem:DISPlay:UPDate", switch, 0),
            "mode": Setting("DISPlay[:WINDow]:TRACe[1]:MODE", choice("WRITe MAXHold"), "WRIT"),
        }

    def commands(self) -> dict[str, Handler]:
        return super().commands() | self.overload.commands("STATus:QUEStionable:POWer")


class Fph(Analyser):
    identity = "Rohde&Schwarz,FPH,1321.1111.02/simulated,V2.21"
    highest_hz, points = 4e9, 711
    bandwidths_hz = decades((1, 3), 1, 3e6)
    bare_hz, clips_at_reference = 1e6, True
    detectors: ClassVar = Fsv.detectors

    def settings(self) -> dict[str, Setting]:
        return super().settings() | {
            "mode": Setting("INSTrument[:SELect]", choice("SANalyzer"), "SAN"),
            "attenuation": Setting("INPut:ATTenuation", stepped(_BY_FIVE_DB), 10.0),
            "detector": Setting(_DETECTOR, choice("APEak POSitive SAMPle RMS AVERage"), "APE"),
        }


class XSeries(Analyser):
    """A preset leaves its external gain and its correction tables as they are."""

    identity = "Keysight Technologies,N9020A,simulated,A.13.15"
    highest_hz, points = 3.6e9, 1001
    bandwidths_hz = decades(
        (1, 1.1, 1.2, 1.3, 1.5, 1.6, 1.8, 2, 2.2, 2.4, 2.7, 3, 3.3, 3.6, 3.9, 4.3, 4.7, 5.1, 5.6,
         6.2, 6.8, 7.5, 8.2, 9.1), 10, 3e6,
    )  # fmt: skip
    overload_bit = 4
    table_db = 7.0  # what its owner's correction tables add, while they are on
    detectors: ClassVar = {"POS": "peak", "SAMP": "sample", "NORM": "peak"}

    def settings(self) -> dict[str, Setting]:
        return super().settings() | {
            "mode": Setting("INSTrument[:SELect]", choice("SA"), "SA"),
            "detector": Setting(_TRACE_DETECTOR, choice("NORMal AVERage POSitive SAMPle"), "NORM"),
            "average_type": Setting(_AVERAGE_TYPE, choice("LOG RMS SCALar"), "LOG"),
            "points": Setting(_POINTS, number(1, 40001), 1001),
            "type": Setting("TRACe[1]:TYPE", choice("WRITe AVERage MAXHold"), "WRIT"),
            "alignment": Setting("CALibration:AUTO", choice("ON PARTial OFF"), "ON"),
            "coupling": _COUPLING,
            "gain": Setting("[SENSe:]CORRection:SA[:RF]:GAIN", number(-120, 120), 0.0),
            "tables": Setting("[SENSe:]CORRection:CSET:ALL[:STATe]", switch, 0),
        }

    def preset(self) -> None:
        before = getattr(self, "state", {})
        super().preset()
        self.state |= {name: before[name] for name in ("gain", "tables") if name in before}

    def levels_dbm(self) -> Floats:
        added_db: float = self.table_db * self.state["tables"] - self.state["gain"]
        return super().levels_dbm() + added_db

    def commands(self) -> dict[str, Handler]:
        return (
            super().commands()
            | self.overload.commands("STATus:QUEStionable:INTegrity")
            | {"CONFigure:SANalyzer": lambda _text: None, "READ:SANalyzer[1]?": self._read}
        )

    def block(self, order: str = ">") -> str:
        return super().block(order)

    def _read(self, text: str) -> str:
        self.initiate(text)
        self.finish()
        levels, state = self.written(".5E"), self.state
        ends = (state["start"], state["stop"]) if state["span"] else (0, state["time"])
        places = np.linspace(ends[0], ends[1], len(levels)).tolist()
        return ",".join(f"{x:.9E},{y}" for x, y in zip(places, levels, strict=True))


class FieldFox(Analyser):
    identity = "Keysight Technologies,N9916A,simulated,A.10.17"
    highest_hz, points = 14e9, 401
    bandwidths_hz = decades((1, 3), 10, 3e6)
    detectors: ClassVar = XSeries.detectors

    def settings(self) -> dict[str, Setting]:
        return super().settings() | {
            "mode": Setting("INSTrument[:SELect]", choice("SA CAT NA"), "CAT"),
            "unit": Setting("[SENSe:]AMPLitude:UNIT", choice("DBM DBUV"), "DBM"),
            "detector": Setting(_DETECTOR, choice("NORMal AVERage POSitive SAMPle"), "NORM"),
            "average_type": Setting(_AVERAGE_TYPE, choice("AUTO POWer LOG"), "AUTO"),
            "points": Setting(_POINTS, number(2, 10001), 401),
            "type": Setting("TRACe[1]:TYPE", choice("CLRW MAXH AVG"), "CLRW"),
        }

    def change(self, name: str, value: Any) -> None:
        if name != "mode" and self.state["mode"] != "SA":
            raise conflict()
        if name == "auto_time" or (name == "time" and self.state["span"]):
            raise conflict()  # only zero span has a sweep time to set
        super().change(name, value)

    def trace(self, text: str) -> str:
        return super().trace(text or "TRACE1")


class Dsa800(Analyser):
    """*OPC? waits for nothing, and even a trace in text has a block header."""

    identity = "Rigol Technologies,DSA875,simulated,00.00.00.00.03"
    highest_hz, points = 7.5e9, 601
    bandwidths_hz = decades((1, 3), 10, 1e6)
    detectors: ClassVar = Analyser.detectors | {"VAV": "average"}
    has_emi_option = False
    reset_s = 0.02  # what is set meanwhile is lost
    _ready_s = 0.0

    def settings(self) -> dict[str, Setting]:
        usual = super().settings()
        return usual | {
            "detector": Setting(_DETECTOR, choice("POSitive RMS SAMPle VAVerage"), "POS"),
            "bandwidth": Setting(usual["bandwidth"].header, self._bandwidth, 1e6),
            "emi": Setting("[SENSe:]BANDwidth:EMIFilter:STATe", switch, 0),
            "alignment": Setting("CALibration:AUTO", switch, 1),
        }

    def commands(self) -> dict[str, Handler]:
        return super().commands() | {
            "*RST": self._reset,
            "*OPC?": lambda _text: str(int(time.perf_counter() >= self._ready_s)),
            "STATus:OPERation:CONDition?": lambda _text: str(8 * self.sweeping),
        }

    def change(self, name: str, value: Any) -> None:
        if name == "emi" and not self.has_emi_option:
            raise ScpiError(-241, "Hardware missing")
        if time.perf_counter() >= self._ready_s:
            super().change(name, value)

    def _reset(self, _text: str) -> None:
        self.preset()
        self._ready_s = time.perf_counter() + self.reset_s

    def _bandwidth(self, text: str) -> Any:
        return stepped((200.0, 9e3, 120e3) if self.state["emi"] else self.bandwidths_hz)(text)

    def finish(self) -> None:
        pass

    def initiate(self, text: str) -> None:
        if not self.state["continuous"]:
            super().initiate(text)

    def trace(self, text: str) -> str:
        choice("TRACE1")(text)
        values = " " + ", ".join(self.written(".6e"))
        return self.block() or f"#9{len(values):09d}{values}"


class Ssa3000x(Analyser):
    """Its trace starts out binary, and in text it ends with a comma."""

    identity = "Siglent Technologies,SSA3032X,simulated,1.2.9.3"
    highest_hz, points = 3.2e9, 751
    bandwidths_hz = decades((1, 3), 10, 1e6)
    detectors: ClassVar = XSeries.detectors

    def settings(self) -> dict[str, Setting]:
        return super().settings() | {
            "detector": Setting(_TRACE_DETECTOR, choice("POSitive SAMPle AVERage NORMAL"), "POS"),
            "average_type": Setting(_AVERAGE_TYPE, choice("LOGPower POWer VOLTage"), "LOGP"),
            "format": Setting("FORMat[:TRACe][:DATA]", choice("ASCii REAL"), "REAL"),
        }

    def trace(self, text: str) -> str:
        choice("1")(text)
        return self.block() or ",".join(self.written(".8e")) + ","
