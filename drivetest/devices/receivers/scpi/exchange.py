"""One measurement over SCPI: the commands, the wait, and the queries that vouch for it."""

import time
from collections.abc import Sequence

from drivetest.common.errors import DeviceError
from drivetest.common.language import _
from drivetest.devices.receivers.detection import restarted
from drivetest.devices.receivers.link import no_reply, rubbish
from drivetest.devices.receivers.scpi import replies
from drivetest.devices.receivers.scpi.session import Session
from drivetest.survey.profile import Profile

POWER_ON_QUERY = "*ESR?"
POWER_ON_BIT = 128  # IEEE 488.2 11.5.1.1.2
POLL_S = 0.002

# A line to send, and the number of answers that it brings.
Step = tuple[bytes, int]


class Exchange:
    """After its result, an exchange asks for the overload state, the witness and the errors.

    The witness is a query whose answer changes when the instrument has lost its settings.
    """

    def __init__(self, session: Session, profile: Profile, witness: str | None) -> None:
        self._session, self._link, self._profile = session, session.link, profile
        self._mask = profile.overload.mask if profile.overload else 0
        self._witness = witness
        self._passed: bytes | None = None
        self._overload = False
        self._witnessed = session.query(witness).encode() if witness else b""
        self._checks = [
            *(profile.overload.query if profile.overload else ()),
            *filter(None, [witness, profile.errors]),
        ]

    def steps(self, commands: Sequence[str], checked: bool = True) -> list[Step]:
        """`commands` as lines. If `checked`, the last is the query for the result."""
        counts = [command.count("?") for command in commands]
        if checked:
            counts[-1] = max(counts[-1], 1)
            commands, counts = [*commands, *self._checks], counts + [1] * len(self._checks)
        if self._profile.compound:
            return [(self._session.message(commands), sum(counts))] if commands else []
        return [(self._session.message([c]), n) for c, n in zip(commands, counts, strict=True)]

    def run(self, steps: Sequence[Step], timeout_s: float) -> list[bytes]:
        answers: list[bytes] = []
        for message, count in steps:
            if count:
                answers += self._answers(self._link.ask(message, timeout_s), count, timeout_s)
            else:
                self._link.send(message)
        return answers

    def result(self, steps: Sequence[Step], timeout_s: float) -> tuple[bytes, bool]:
        """Run checked steps: the result, and whether the instrument was overloaded."""
        if len(steps) > 1 or steps[0][1] != 1 + len(self._checks):
            return self._judge(self.run(steps, timeout_s))
        message, count = steps[0]
        reply = self._link.ask(message, timeout_s)
        result, _semicolon, rest = reply.partition(b";")
        # Nearly always the checks are answered to the letter as they were the last time.
        if rest == self._passed:
            return result, self._overload
        result, self._overload = self._judge(self._answers(reply, count, timeout_s))
        self._passed = (
            rest if rest.count(b";") >= count - 2 >= 0 and reply.count(b"\n") <= 1 else None
        )
        return result, self._overload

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
            if self._witness:
                self._check_witness(checks.pop().strip())
            return result, any(int(float(state)) & self._mask for state in checks)
        except (ValueError, OverflowError):
            raise rubbish(self._link.name, b";".join(answers)) from None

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
            raise rubbish(self._link.name, b";".join(answers)) from None
        if filled:
            return states[0] < filled[1]
        return bool(busy and any(state & busy.mask for state in states))

    def _check_errors(self, answer: bytes) -> None:
        text = answer.decode("ascii", "replace").strip()
        if replies.error_code(text) < 0:
            raise DeviceError(
                _(
                    "The receiver at {name} reports {error}, so its reading is not trusted. "
                    "If this goes on, run drivetest check.",
                    name=self._link.name,
                    error=text[:200],
                )
            )

    def _check_witness(self, answer: bytes) -> None:
        if self._witness == POWER_ON_QUERY:
            changed = bool(int(answer) & POWER_ON_BIT)
        else:
            changed = answer != self._witnessed
        if changed:
            raise restarted(self._link.name)
