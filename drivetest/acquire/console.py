"""What a logger shows the operator. A click in a Windows console blocks whoever writes to it,
so the logger only leaves text here, and a thread writes it."""

import sys
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from typing import TextIO

from drivetest.common.code_page import LOOKALIKES
from drivetest.store.status import State

DRAW_EVERY_S = 0.2
PLAIN_EVERY_S = 3.0
RING_EVERY_S = 1.0
MAX_WAITING_LINES = 1000
_STYLES = {"good": "bold green", "warning": "bold yellow", "fault": "bold white on red"}


if sys.platform == "win32":
    _QUICK_EDIT, _EXTENDED_FLAGS = 0x40, 0x80

    @contextmanager
    def _clicks_ignored() -> Iterator[None]:
        """Turn QuickEdit off, with which a click starts a selection and stops all output."""
        import ctypes
        import msvcrt

        kernel, mode = ctypes.windll.kernel32, ctypes.c_uint32()
        with ExitStack() as stack:
            with suppress(OSError):  # there may be no console
                keyboard = stack.enter_context(open("CONIN$", "rb+", buffering=0))  # noqa: PTH123
                handle = ctypes.c_void_p(msvcrt.get_osfhandle(keyboard.fileno()))
                if kernel.GetConsoleMode(handle, ctypes.byref(mode)):
                    kernel.SetConsoleMode(handle, mode.value & ~_QUICK_EDIT | _EXTENDED_FLAGS)
                    stack.callback(kernel.SetConsoleMode, handle, mode.value | _EXTENDED_FLAGS)
            yield

    def _beep() -> bool:
        import winsound

        try:
            winsound.Beep(880, 300)
        except RuntimeError:
            return False
        return True

else:
    _clicks_ignored = nullcontext

    def _beep() -> bool:
        """Whether the loudspeaker could be sounded without the terminal."""
        return False


def _stderr() -> AbstractContextManager[TextIO]:
    """With a buffer of its own: Python cannot end while a blocked thread holds sys.stderr's."""
    if sys.stderr is not sys.__stderr__ or sys.stderr is None:
        return nullcontext(sys.stderr)
    encoding = sys.stderr.encoding
    return open(sys.stderr.fileno(), "w", encoding=encoding, errors=LOOKALIKES, closefd=False)


class Console:
    def __init__(self) -> None:
        self.said: deque[str] = deque(maxlen=MAX_WAITING_LINES)  # not written yet
        self._panel: tuple[Sequence[str], State] = ((), "good")
        self._ring = False
        self._bell = False  # the terminal is to ring

    def say(self, text: str, *, ring: bool = False) -> None:
        """A line that stays."""
        self.said.append(text)
        self._ring |= ring

    def show(self, lines: Sequence[str], tone: State = "good") -> None:
        """The state now, in place of the last. `tone` colours the first line; a fault rings."""
        self._panel = (lines, tone)

    @contextmanager
    def shown(self, stream: TextIO | None = None) -> Iterator[None]:
        """Write to `stream`, or stderr, while the block runs."""
        done = threading.Event()
        thread = threading.Thread(target=self._write, args=(stream, done), daemon=True)
        thread.start()
        try:
            with _clicks_ignored():
                yield
        finally:
            done.set()
            thread.join(2.0)

    def _write(self, stream: TextIO | None, done: threading.Event) -> None:
        # An error means that the window was closed.
        with suppress(OSError, ValueError), nullcontext(stream) if stream else _stderr() as out:
            (self._draw if out.isatty() else self._print)(out, done)

    def _sound(self, done: threading.Event) -> None:
        """A thread of its own, so that a blocked console cannot silence it."""
        while not done.is_set():
            if self._ring or self._panel[1] == "fault":
                self._ring = False
                self._bell = not _beep()
                done.wait(RING_EVERY_S)
            else:
                done.wait(DRAW_EVERY_S / 2)

    def _waiting(self) -> list[str]:
        return [self.said.popleft() for _ in range(len(self.said))]

    def _print(self, stream: TextIO, done: threading.Event) -> None:
        printed_s, last = time.perf_counter(), False
        while not last:
            last = done.wait(DRAW_EVERY_S)
            lines = self._waiting()
            if self._panel[0] and time.perf_counter() - printed_s >= PLAIN_EVERY_S:
                lines.append(" | ".join(self._panel[0]))
                printed_s = time.perf_counter()
            if lines:
                print("\n".join(lines), file=stream, flush=True)

    def _draw(self, stream: TextIO, done: threading.Event) -> None:
        from rich.console import Console as Terminal
        from rich.live import Live
        from rich.text import Text

        terminal = Terminal(file=stream, highlight=False, markup=False, emoji=False)
        threading.Thread(target=self._sound, args=(done,), daemon=True).start()
        last = False
        redirect = {"redirect_stdout": False, "redirect_stderr": False}
        with Live(console=terminal, auto_refresh=False, transient=True, **redirect) as live:  # type: ignore[arg-type]
            while not last:
                last = done.wait(DRAW_EVERY_S)
                for line in self._waiting():
                    terminal.print(line, soft_wrap=True)
                lines, tone = self._panel
                panel = Text("\n".join(lines))
                panel.stylize(_STYLES[tone], 0, len(lines[0]) if lines else 0)
                live.update(panel, refresh=True)
                if self._bell:
                    self._bell = False
                    terminal.bell()
