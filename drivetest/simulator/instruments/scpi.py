"""The grammar of SCPI (SCPI-99, volume 1) and the common commands of IEEE 488.2."""

import re
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

from drivetest.simulator.instruments.server import Device

NOT_A_NUMBER = "9.91E37"
MAX_ERRORS = 30

Handler = Callable[[str], str | None]
Parser = Callable[[str], Any]

_SUFFIXES = {"HZ": 1, "KHZ": 1e3, "MHZ": 1e6, "GHZ": 1e9, "S": 1, "MS": 1e-3, "US": 1e-6}
_SUFFIXES |= {"DB": 1, "DBM": 1}
_UNITS = re.compile(r'(?:[^;"]|"[^"]*")+')


class ScpiError(Exception):
    def __init__(self, code: int, text: str) -> None:
        super().__init__(code, text)
        self.code, self.text = code, text


def out_of_range() -> ScpiError:
    return ScpiError(-222, "Data out of range")


def conflict() -> ScpiError:
    return ScpiError(-221, "Settings conflict")


@cache
def _pattern(spelling: str) -> re.Pattern[str]:
    """ "[SENSe:]BANDwidth|BWIDth[:RESolution]" as a manual prints it, short or long."""

    def either(word: re.Match[str]) -> str:
        forms = [f for name in word[0].split("|") for f in (name.upper(), _short(name))]
        return f"(?:{'|'.join(forms)})"

    escaped = spelling.replace("*", r"\*").replace("?", r"\?")
    words = re.sub(r"[A-Za-z|]+", either, escaped)
    return re.compile(words.replace("[", "(?:").replace("]", ")?"))


def _short(name: str) -> str:
    return re.sub("[a-z]", "", name)


def number(low: float, high: float, bare: float = 1.0) -> Parser:
    """A number in a range. One without a suffix counts in units of `bare`."""

    def parse(text: str) -> float:
        match = re.fullmatch(r"([-+]?[\d.]+(?:E[-+]?\d+)?)\s*([A-Z]*)", text.upper())
        try:
            value = float(match[1]) * (_SUFFIXES[match[2]] if match[2] else bare) if match else None
        except (KeyError, ValueError):
            value = None
        if value is None:
            raise ScpiError(-104, "Data type error")
        if not low <= value <= high:
            raise out_of_range()
        return value

    return parse


def stepped(steps: Sequence[float], bare: float = 1.0) -> Parser:
    """A number that is taken, without a word, to the next step above."""
    parse = number(0, steps[-1], bare)
    return lambda text: next(step for step in steps if step >= parse(text) * (1 - 1e-9))


def choice(names: str) -> Parser:
    """One of the words in `names`, kept in its short form."""

    def parse(text: str) -> str:
        for name in names.split():
            if _pattern(name).fullmatch(text.upper().strip("\"'")):
                return re.sub(r"\[.*\]", "", _short(name))
        raise ScpiError(-141, "Invalid character data")

    return parse


def switch(text: str) -> int:
    return int(choice("ON 1 OFF 0")(text) in ("ON", "1"))


@dataclass(frozen=True)
class Setting:
    header: str
    parse: Parser
    preset: Any


class ScpiDevice(Device):
    """A command that it does not know gets no answer, ends its line and queues an error."""

    identity: str
    reply_end = "\n"
    undefined = (-113, "Undefined header")

    def settings(self) -> dict[str, Setting]:
        raise NotImplementedError

    def commands(self) -> dict[str, Handler]:
        return {
            "*IDN?": lambda _text: self.identity,
            "*RST": lambda _text: self.preset(),
            "*CLS": lambda _text: self.errors.clear(),
            "*WAI": lambda _text: self.finish(),
            "*OPC?": self._complete,
            "*ESR?": lambda text: self._status.take_events(text),
            "SYSTem:ERRor[:NEXT]?": self._next_error,
        }

    def restart(self) -> None:
        with self.lock:
            self.errors: list[tuple[int, str]] = []
            self._status = Register()
            self._status.set(128)  # power on
            self._known: dict[str, Handler] = {}
            self.preset()

    def preset(self) -> None:
        self.state = {name: setting.preset for name, setting in self.settings().items()}
        self.busy_until_s = 0.0

    def change(self, name: str, value: Any) -> None:
        """Take a setting. Instruments couple their settings here."""
        self.state[name] = value

    def value_of(self, name: str) -> str:
        value = self.state[name]
        return f"{value:.12g}" if isinstance(value, float) else str(value)

    def finish(self) -> None:
        if (left_s := self.busy_until_s - time.perf_counter()) > 0:
            time.sleep(left_s)

    def answer(self, line: bytes) -> bytes:
        replies, path = [], ""
        for unit in _UNITS.findall(line.decode("latin-1").strip()):
            header, _space, text = unit.strip().partition(" ")
            header = header.upper()
            if not header.startswith("*"):
                # Without a colon, a header goes on from the branch of the one before.
                header = header[1:] if header.startswith(":") else path + header
                path = header[: header.rfind(":") + 1]
            try:
                reply = self._handler(header)(text.strip())
            except ScpiError as error:
                self.errors = [*self.errors, (error.code, error.text)][:MAX_ERRORS]
                if error.code > -200:
                    break
            else:
                replies += [] if reply is None else [reply]
        return (";".join(replies) + self.reply_end).encode("latin-1") if replies else b""

    def _handler(self, header: str) -> Handler:
        if header not in self._known:
            handlers = self.commands()
            for name, setting in self.settings().items():
                handlers |= self._accessors(name, setting)
            found = [h for spelling, h in handlers.items() if _pattern(spelling).fullmatch(header)]
            if not found:
                raise ScpiError(self.undefined[0], f"{self.undefined[1]};{header[:40]}")
            self._known[header] = found[0]
        return self._known[header]

    def _accessors(self, name: str, setting: Setting) -> dict[str, Handler]:
        return {
            setting.header: lambda text: self.change(name, setting.parse(text)),
            f"{setting.header}?": lambda _text: self.value_of(name),
        }

    def _complete(self, _text: str) -> str:
        self.finish()
        return "1"

    def _next_error(self, _text: str) -> str:
        code, text = self.errors.pop(0) if self.errors else (0, "No error")
        return f'{code},"{text}"'


class Register:
    """A status register. Its event part keeps each bit that has come on, until it is read."""

    def __init__(self) -> None:
        self.condition = self._events = 0

    def set(self, condition: int) -> None:
        self._events |= condition & ~self.condition
        self.condition = condition

    def commands(self, header: str) -> dict[str, Handler]:
        return {
            f"{header}:CONDition?": lambda _text: str(self.condition),
            f"{header}[:EVENt]?": self.take_events,
        }

    def take_events(self, _text: str) -> str:
        events, self._events = self._events, 0
        return str(events)
