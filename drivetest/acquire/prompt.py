"""Waiting for the operator: a key at a terminal, a line from a pipe, or else a timer."""

import os
import sys
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Literal

from drivetest.common.clock import Clock
from drivetest.common.language import _

Mode = Literal["terminal", "pipe", "timer"]

POLL_S = 0.05


class Prompt:
    """Answers are one lower-case letter, or "" for any other key. Alone, it is only a timer."""

    def __init__(self, clock: Clock, ended: Callable[[], bool]) -> None:
        self._clock, self._ended = clock, ended

    @property
    def mode(self) -> Mode:
        return "timer"

    def hint(self, timer_s: float, *, timed: bool = False) -> str:
        """How `wait` with the same arguments will end."""
        if self.mode == "timer" or timed:
            return _("Going on in {seconds:g} s.", seconds=timer_s)
        return _("Press Enter to go on.")

    def wait(
        self,
        timer_s: float,
        *,
        timed: bool = False,
        meanwhile: Callable[[], None] | None = None,
    ) -> str | None:
        """The operator's answer; "" when the timer runs out; None when the run has ended.

        The timer runs where nobody can answer, and with `timed` also where somebody can.
        `meanwhile` is called again and again in place of sleeping, and should take some time.
        """
        self._forget()
        until_s = self._clock.now_s() + timer_s
        while not self._ended():
            counting = timed or self.mode == "timer"
            if (answer := self._answer()) is not None:
                return answer
            if counting and self._clock.now_s() >= until_s:
                return ""
            if meanwhile:
                meanwhile()
            else:
                self._clock.sleep(POLL_S)
        return None

    def _answer(self) -> str | None:
        return None

    def _forget(self) -> None:
        """Drop keys that were pressed before the question."""


def _letter(typed: str) -> str:
    first = typed.strip()[:1].lower()
    return first if first.isascii() and first.isalpha() else ""


class _Terminal(Prompt):
    @property
    def mode(self) -> Mode:
        return "terminal"

    def _answer(self) -> str | None:
        typed = _typed()
        return _letter(typed) if typed else None

    def _forget(self) -> None:
        while _typed():
            pass


class _Pipe(Prompt):
    """Each line answers one question. When the lines run out, the timer takes over."""

    def __init__(self, clock: Clock, ended: Callable[[], bool], descriptor: int) -> None:
        super().__init__(clock, ended)
        self._descriptor: int | None = descriptor
        self._lines: deque[bytes] = deque()
        self._rest = b""

    @property
    def mode(self) -> Mode:
        self._read()
        return "pipe" if self._lines or self._descriptor is not None else "timer"

    def _answer(self) -> str | None:
        self._read()
        return _letter(self._lines.popleft().decode("ascii", "ignore")) if self._lines else None

    def _read(self) -> None:
        if self._lines or self._descriptor is None:
            return
        try:
            if not _ready(self._descriptor):
                return
            data = os.read(self._descriptor, 4096)
        except OSError:
            data = b""
        # PowerShell may send UTF-16, whose every other byte is zero.
        *lines, rest = (self._rest + data.replace(b"\0", b"")).split(b"\n")
        self._lines.extend(lines)
        self._rest = rest[:80]
        if not data:
            self._descriptor = None
            self._lines.extend([rest] if rest else [])


@contextmanager
def prompting(clock: Clock, ended: Callable[[], bool]) -> Iterator[Prompt]:
    """The best way that stdin offers. `ended` says when to give up waiting."""
    try:
        descriptor = sys.stdin.fileno()
    except (AttributeError, OSError, ValueError):
        descriptor = None
    if descriptor is not None and not os.isatty(descriptor):
        yield _Pipe(clock, ended, descriptor)
    elif descriptor is not None and _is_ours(descriptor):
        with _single_keys(descriptor):
            yield _Terminal(clock, ended)
    else:
        yield Prompt(clock, ended)


if sys.platform == "win32":
    import ctypes
    import msvcrt

    def _ready(descriptor: int) -> bool:
        """Whether a read returns at once. Peeking fails on a file, and at a pipe's end."""
        handle, waiting = ctypes.c_void_p(msvcrt.get_osfhandle(descriptor)), ctypes.c_ulong()
        peek = ctypes.windll.kernel32.PeekNamedPipe
        return not peek(handle, None, 0, None, ctypes.byref(waiting), None) or waiting.value > 0

    def _is_ours(descriptor: int) -> bool:
        """NUL also calls itself a terminal, but has no console mode."""
        handle = ctypes.c_void_p(msvcrt.get_osfhandle(descriptor))
        return bool(ctypes.windll.kernel32.GetConsoleMode(handle, ctypes.byref(ctypes.c_ulong())))

    @contextmanager
    def _single_keys(descriptor: int) -> Iterator[None]:
        yield

    def _typed() -> str:
        if not msvcrt.kbhit():
            return ""
        key = msvcrt.getwch()
        if key in "\0\xe0":  # an arrow or function key: its second half looks like a letter
            msvcrt.getwch()
        return key

else:
    import select
    import termios
    import tty

    def _ready(descriptor: int) -> bool:
        return bool(select.select([descriptor], [], [], 0)[0])

    def _is_ours(descriptor: int) -> bool:
        """A job in the background would be stopped if it touched its terminal."""
        try:
            return os.tcgetpgrp(descriptor) == os.getpgrp()
        except OSError:
            return True  # not the controlling terminal, so no job control applies

    @contextmanager
    def _single_keys(descriptor: int) -> Iterator[None]:
        before = termios.tcgetattr(descriptor)
        tty.setcbreak(descriptor)
        try:
            yield
        finally:
            with suppress(termios.error):  # the window may be gone
                termios.tcsetattr(descriptor, termios.TCSANOW, before)

    def _typed() -> str:
        with suppress(OSError):
            if _ready(sys.stdin.fileno()):
                return os.read(sys.stdin.fileno(), 64).decode("ascii", "replace")
        return ""
