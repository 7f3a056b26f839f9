"""One measurement or sweep over SCPI: the commands, the wait, and the queries that vouch for it."""

import re
import time
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from drivetest.common.errors import DeviceError, InputError
from drivetest.common.language import _
from drivetest.common.quantities import format_frequency
from drivetest.devices.receiver import Trace
from drivetest.devices.receivers.detection import restarted
from drivetest.devices.receivers.link import MAX_REPLY_BYTES, invalid_reply, no_reply
from drivetest.devices.receivers.scpi.session import (
    COMPLETE_QUERY,
    POLL_S,
    Refused,
    ScpiSession,
    error_code,
    numbers,
    trace,
)
from drivetest.devices.receivers.sweeping import (
    STEPS_A_BANDWIDTH,
    in_segments,
    sweep_grid_hz,
    whole_steps_hz,
)
from drivetest.method.arrays import Floats
from drivetest.survey.channel import Detector
from drivetest.survey.profile import Profile, SweepProfile, Switch, fill

POWER_ON_QUERY = "*ESR?"
POWER_ON_BIT = 128  # IEEE 488.2 11.5.1.1.2
BLOCK_TYPES = ("<f4", ">f4", "<f8", ">f8")

# A line to send, and the number of answers that it brings.
Request = tuple[bytes, int]
STEP_S = 0.02  # allowed for each point, where the instrument does not tell its sweep time
_BLOCK = re.compile(rb"(?:^|;)\s*(#)([1-9])(\d+)")


class Exchange:
    """After its result, an exchange asks for the overload state, the reset query and the errors.

    The reset query is one whose answer changes when the instrument has lost its settings.
    """

    def __init__(
        self, session: ScpiSession, profile: Profile, reset_query: str | None, binary: bool = False
    ) -> None:
        """If `binary`, a block is taken out of its reply into `block`."""
        self._ask = self._ask_for_block if binary else session.link.ask
        self.block = b""
        self._session, self._link, self._profile = session, session.link, profile
        self._mask = profile.overload.mask if profile.overload else 0
        self._reset_query = reset_query
        self._passed: bytes | None = None
        self._overload = False
        self._reset_reply = session.query(reset_query).encode() if reset_query else b""
        self._checks = [
            *(profile.overload.query if profile.overload else ()),
            *filter(None, [reset_query, profile.errors]),
        ]

    def steps(self, commands: Sequence[str], checked: bool = True) -> list[Request]:
        """`commands` as lines. If `checked`, the last is the query for the result."""
        counts = [command.count("?") for command in commands]
        if checked:
            counts[-1] = max(counts[-1], 1)
            commands, counts = [*commands, *self._checks], counts + [1] * len(self._checks)
        if self._profile.compound:
            return [(self._session.message(commands), sum(counts))] if commands else []
        return [(self._session.message([c]), n) for c, n in zip(commands, counts, strict=True)]

    def run(self, steps: Sequence[Request], timeout_s: float) -> list[bytes]:
        answers: list[bytes] = []
        for message, count in steps:
            if count:
                answers += self._answers(self._ask(message, timeout_s), count, timeout_s)
                if answers[-1] == b"0" and message.rstrip().endswith(COMPLETE_QUERY.encode()):
                    self._session.await_completion(timeout_s)
            else:
                self._link.send(message)
        return answers

    def result(self, steps: Sequence[Request], timeout_s: float) -> tuple[bytes, bool]:
        """Run checked steps: the result, and whether the instrument was overloaded."""
        if len(steps) > 1 or steps[0][1] != 1 + len(self._checks):
            return self._judge(self.run(steps, timeout_s))
        message, count = steps[0]
        reply = self._ask(message, timeout_s)
        result, _semicolon, rest = reply.partition(b";")
        # Nearly always the checks are answered to the letter as they were the last time.
        if rest == self._passed:
            return result, self._overload
        result, self._overload = self._judge(self._answers(reply, count, timeout_s))
        self._passed = (
            rest if rest.count(b";") >= count - 2 >= 0 and reply.count(b"\n") <= 1 else None
        )
        return result, self._overload

    def _ask_for_block(self, message: bytes, timeout_s: float) -> bytes:
        """A block may hold any byte, so it is read by its length (IEEE 488.2 8.7.9)."""
        link, deadline_s = self._link, time.perf_counter() + timeout_s
        reply = link.ask(message, timeout_s)
        if not (header := _BLOCK.search(reply)):
            return reply
        digits = int(header[2])
        first = header.start(3) + digits
        end = first + int(header[3][:digits])
        if end > MAX_REPLY_BYTES:
            raise invalid_reply(link.name, reply)
        while len(reply) < end + reply.endswith(link.line_end):
            reply += link.receive(deadline_s - time.perf_counter())
        self.block = reply[first:end]
        return reply[: header.end(1)] + reply[end:]

    def _answers(self, reply: bytes, count: int, timeout_s: float) -> list[bytes]:
        """An error's text, which comes last, may hold a semicolon."""
        reply = reply.strip()
        while len(parts := reply.replace(b"\n", b";").split(b";", count - 1)) < count:
            reply += b";" + self._link.receive(timeout_s).strip()  # a line for each answer
        return parts

    def _judge(self, answers: list[bytes]) -> tuple[bytes, bool]:
        result, *checks = answers[-1 - len(self._checks) :]
        try:
            if self._profile.errors:
                self._check_errors(checks.pop())
            if self._reset_query:
                self._check_not_reset(checks.pop().strip())
            return result, any(int(float(state)) & self._mask for state in checks)
        except (ValueError, OverflowError):
            raise invalid_reply(self._link.name, b";".join(answers)) from None

    def wait(self, timeout_s: float, filled: tuple[str, int] | None = None) -> None:
        """Until the instrument is no longer busy, or a query's answer has reached a count."""
        deadline_s = time.perf_counter() + timeout_s
        while self._busy(filled, timeout_s):
            if time.perf_counter() > deadline_s:
                raise no_reply(self._link.name, timeout_s)
            time.sleep(POLL_S)

    def _busy(self, filled: tuple[str, int] | None, timeout_s: float) -> bool:
        busy = self._profile.busy
        queries = [filled[0]] if filled else busy.query if busy else ()
        answers = self.run(self.steps(queries, checked=False), timeout_s)
        try:
            states = [int(float(answer)) for answer in answers]
        except (ValueError, OverflowError):
            raise invalid_reply(self._link.name, b";".join(answers)) from None
        if filled:
            return states[0] < filled[1]
        return bool(busy and any(state & busy.mask for state in states))

    def _check_errors(self, answer: bytes) -> None:
        text = answer.decode("ascii", "replace").strip()
        if error_code(text) < 0:
            raise DeviceError(
                _(
                    "The receiver at {name} reports {error}, so its reading is not trusted. "
                    "If this goes on, run drivetest check.",
                    name=self._link.name,
                    error=text[:200],
                )
            )

    def _check_not_reset(self, answer: bytes) -> None:
        if self._reset_query == POWER_ON_QUERY:
            changed = bool(int(answer) & POWER_ON_BIT)
        else:
            changed = answer != self._reset_reply
        if changed:
            raise restarted(self._link.name)


class ScpiSweep:
    """For an instrument whose bandwidth and detector are set already."""

    def __init__(
        self, session: ScpiSession, profile: Profile, sweep: SweepProfile, reply_s: float
    ) -> None:
        self._session, self._profile, self._sweep, self._reply_s = session, profile, sweep, reply_s

    def run(
        self, start_hz: float, stop_hz: float, bandwidth_hz: float, detector: Detector
    ) -> Trace:
        sweep = self._sweep
        # An analyser's peak detector sees all that lies between two points; nothing else does.
        gapless = detector == "peak" and not sweep.filled
        step_hz = bandwidth_hz if gapless else bandwidth_hz / STEPS_A_BANDWIDTH
        if sweep.filled:  # it steps in whole hertz, and takes any number of steps
            grid_hz = whole_steps_hz(start_hz, stop_hz, step_hz)
        else:
            grid_hz = sweep_grid_hz(start_hz, stop_hz, step_hz, least=sweep.points)
        self.set_up()
        return in_segments(grid_hz, sweep.points, self.segment)

    def set_up(self) -> None:
        self._session.command(self._sweep.setup)
        if self._sweep.binary and self._session.block_type:
            self._session.command([self._sweep.binary.on])

    def segment(self, grid_hz: Floats) -> tuple[Floats, bool]:
        session, duration = self._session, self._sweep.duration
        self._set_range(grid_hz)
        needs_s = session.query_number(duration) if duration else None
        exchange = Exchange(session, self._profile, None, binary=bool(session.block_type))
        return self.measure(grid_hz, exchange, self.timeout_s(needs_s, len(grid_hz)))

    def timeout_s(self, needs_s: float | None, points: int) -> float:
        return 3 * min(STEP_S * points if needs_s is None else needs_s, 3600) + 5 * self._reply_s

    def measure(self, grid_hz: Floats, exchange: Exchange, timeout_s: float) -> tuple[Floats, bool]:
        """One sweep over the range that is set."""
        sweep, count = self._sweep, len(grid_hz)
        if sweep.filled or self._profile.busy:
            exchange.run(exchange.steps(sweep.start, checked=False), timeout_s)
            exchange.wait(timeout_s, (sweep.filled, count + 1) if sweep.filled else None)
            steps = exchange.steps([sweep.read])
        else:
            steps = exchange.steps([*sweep.start, sweep.read])
        return self.fetch(grid_hz, exchange, steps, timeout_s)

    def fetch(
        self, grid_hz: Floats, exchange: Exchange, steps: Sequence[Request], timeout_s: float
    ) -> tuple[Floats, bool]:
        sweep, count, block_type = self._sweep, len(grid_hz), self._session.block_type
        reply, overload = exchange.result(steps, timeout_s)
        try:
            if block_type:
                levels = np.frombuffer(exchange.block, block_type).astype(float)
                if len(levels) != count or reply.strip() != b"#":
                    raise ValueError(reply)
                return trace(levels, self._profile.unit), overload
            # A buffer closes with an end mark.
            levels = numbers(reply, count + bool(sweep.filled))[:count]
            if sweep.frequencies:
                reply = self._session.query(sweep.frequencies).encode()
                if not np.allclose(numbers(reply, 2 * count + 2)[1:-2:2], grid_hz, 0, 1):
                    raise ValueError(reply)
            if sweep.binary and block_type is None:
                self._try_binary(sweep.binary, levels, timeout_s)
            return trace(levels, self._profile.unit), overload
        except ValueError:
            raise invalid_reply(self._session.link.name, reply) from None

    def _try_binary(self, binary: Switch, as_text: Floats, timeout_s: float) -> None:
        """Makers differ in byte order and width. The same trace as a block shows them."""
        session = self._session
        exchange = Exchange(session, self._profile, None, binary=True)
        with suppress(Refused):
            session.command([binary.on])
            exchange.run(exchange.steps([self._sweep.read], checked=False), timeout_s)
        with np.errstate(all="ignore"):
            fitting = [
                kind
                for kind in BLOCK_TYPES
                if len(exchange.block) == len(as_text) * np.dtype(kind).itemsize
                and np.allclose(np.frombuffer(exchange.block, kind), as_text, 1e-4, 0.01)
            ]
        session.block_type = fitting[0] if len(fitting) == 1 else ""
        if not session.block_type:
            session.command([binary.off])

    def _set_range(self, grid_hz: Floats) -> None:
        ends = {"start_hz": round(grid_hz[0]), "stop_hz": round(grid_hz[-1])}
        step_hz = round(grid_hz[1] - grid_hz[0])
        commands = [fill(command, **ends, step_hz=step_hz) for command in self._sweep.range]
        # A start above the old stop may be refused until the new stop is in force.
        self._session.send(*commands)
        self._session.errors()
        try:
            self._session.set(commands, tolerance=step_hz / 4 / ends["stop_hz"])
        except Refused as refused:
            raise InputError(
                _(
                    "The receiver cannot sweep from {start} to {stop}. {reason}",
                    start=format_frequency(grid_hz[0]),
                    stop=format_frequency(grid_hz[-1]),
                    reason=refused,
                )
            ) from None
