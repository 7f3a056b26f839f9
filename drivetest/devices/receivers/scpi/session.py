"""Talking SCPI over any link: joining commands, reading settings back, the error queue."""

from collections.abc import Iterable, Sequence
from time import perf_counter

from drivetest.common.errors import DeviceError, InputError
from drivetest.common.language import _
from drivetest.devices.receivers.link import Link, NoReply, rubbish
from drivetest.devices.receivers.scpi import replies

IDENTIFY_S = 2.0
SETUP_S = 5.0  # changing an analyser's mode takes seconds
PROBE_S = 0.3  # for a query that we merely hope for
LIKELY_PROBE_S = 1.5  # for one that its profile names
MAX_QUEUED_ERRORS = 100
LINE_ENDS = {"lf": b"\n", "crlf": b"\r\n", "cr": b"\r"}


class Refused(InputError):
    """The instrument did not take a setting. `instead` is what it has, where it told us."""

    def __init__(self, message: str, instead: str = "") -> None:
        super().__init__(message)
        self.instead = instead


class Session:
    def __init__(self, link: Link, line_end: str, timeout_s: float | None) -> None:
        self.link = link
        self._end = LINE_ENDS[line_end]
        link.line_end = self._end[-1:]
        self._setup_s = max(SETUP_S, timeout_s or 0.0)
        self.error_query: str | None = None
        self.read_back = True
        self.identity = self._identify(max(IDENTIFY_S, timeout_s or 0.0))

    def message(self, commands: Iterable[str]) -> bytes:
        """One line, in which each command starts again from the root of the command tree."""
        first, *rest = commands
        rooted = [command if command[0] in ":*" else f":{command}" for command in rest]
        return ";".join([first, *rooted]).encode("ascii") + self._end

    def send(self, *commands: str) -> None:
        """Each on a line of its own. One that is a query, such as *OPC?, is waited for."""
        for command in commands:
            if "?" in command:
                self.query(command)
            else:
                self.link.send(self.message([command]))

    def query(self, command: str) -> str:
        return _text(self.link.ask(self.message([command]), self._setup_s))

    def query_number(self, command: str) -> float:
        value = replies.number(answer := self.query(command))
        if value is None:
            raise rubbish(self.link.name, answer.encode())
        return value

    def probe(self, command: str, likely: bool = False) -> str | None:
        """The answer to a query that the instrument may not know."""
        try:
            return _text(
                self.link.ask(self.message([command]), LIKELY_PROBE_S if likely else PROBE_S)
            )
        except NoReply:
            # Whatever comes before the identity is the late answer.
            self.link.send(self.message(["*IDN?"]))
            deadline_s = perf_counter() + IDENTIFY_S
            while self.identity not in _text(self.link.receive(deadline_s - perf_counter())):
                pass
            return None

    def find_error_queue(self, query: str | None) -> None:
        """Use the profile's query, or SCPI's own, if it is answered. Old entries are dropped."""
        answer = self.probe(query or "SYST:ERR?", bool(query)) or ""
        try:
            code = replies.error_code(answer)
        except ValueError:
            return
        if code and not query and "," not in answer:
            return  # it answers anything with a level
        self.error_query = query or "SYST:ERR?"
        if code:
            self.errors()

    def errors(self) -> list[str]:
        """Empty the error queue. Positive codes tell of conditions, not of failed commands."""
        found: list[str] = []
        for _entry in range(MAX_QUEUED_ERRORS if self.error_query else 0):
            answer = self.query(self.error_query or "")
            try:
                code = replies.error_code(answer)
            except ValueError:
                raise rubbish(self.link.name, answer.encode()) from None
            if code == 0:
                break
            if code < 0:
                found.append(answer)
        return found

    def command(self, commands: Sequence[str]) -> None:
        """Send commands, none of which the instrument may refuse."""
        for command in commands:
            self.send(command)
            if errors := self.errors():
                raise Refused(
                    _(
                        'The receiver refuses "{command}": {error}. Check the survey\'s settings, '
                        "and that the profile fits {identity}.",
                        command=command,
                        error=errors[0],
                        identity=self.identity,
                    )
                )

    def set(self, commands: Sequence[str], tolerance: float = 1e-9) -> dict[str, str]:
        """Send settings, each "HEADER value", and give what "HEADER?" then answers."""
        self.command(commands)
        return self.confirm(commands, tolerance)

    def confirm(self, commands: Sequence[str], tolerance: float) -> dict[str, str]:
        """Read back settings that were sent."""
        held = {}
        for command in commands if self.read_back else ():
            header, _space, value = command.rpartition(";")[2].strip().partition(" ")
            if not value or "?" in header:
                continue
            held[header.lstrip(":")] = answer = self._setting(f"{header}?")
            if not replies.agrees(value, answer, tolerance):
                raise Refused(
                    _(
                        'The receiver was sent "{command}", but has {answer}. Check the survey\'s '
                        "settings, and that the profile fits {identity}.",
                        command=command,
                        answer=answer,
                        identity=self.identity,
                    ),
                    answer,
                )
        return held

    def _setting(self, query: str) -> str:
        try:
            return self.query(query)
        except NoReply:
            raise DeviceError(
                _(
                    'The receiver at {name} does not answer "{query}". If it cannot tell its '
                    "settings, add read_back = false to its profile.",
                    name=self.link.name,
                    query=query,
                )
            ) from None

    def _identify(self, timeout_s: float) -> str:
        """A serial link may still deliver a reading that was asked for before it was opened."""
        deadline_s = perf_counter() + timeout_s
        self.link.send(self.message(["*IDN?"]))
        while True:
            try:
                lines = _text(self.link.receive(deadline_s - perf_counter())).splitlines()
            except NoReply:
                raise DeviceError(
                    _(
                        "The receiver at {name} does not answer *IDN?. Check that it is on and "
                        "allows remote control, its port or baud rate under [receiver], and that "
                        "no other program is using it.",
                        name=self.link.name,
                    )
                ) from None
            last = lines[-1].strip() if lines else ""
            if _is_identity(last):
                return last[:200]


def _is_identity(line: str) -> bool:
    first = line.replace(";", ",").split(",")[0]
    return line.isprintable() and any(c.isalpha() and c not in "eE" for c in first)


def _text(reply: bytes) -> str:
    return reply.decode("ascii", "replace").strip()
