"""What a logger shows the operator. A click in a Windows console blocks whoever writes to it,
so the logger only leaves text here, and a thread writes it."""

import sys
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from typing import TextIO

from drivetest.common.code_page import LOOKALIKES
from drivetest.store.status import State

DRAW_EVERY_S = 0.2
PLAIN_EVERY_S = 3.0
RING_EVERY_S = 1.0
MAX_WAITING_LINES = 1000
_STYLES = {"good": "bold green", "warning": "bold yellow", "fault": "bold white on red"}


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
            yield
        finally:
            done.set()
            thread.join(2.0)

    def _write(self, stream: TextIO | None, done: threading.Event) -> None:
        # An error means that the window was closed.
        with suppress(OSError, ValueError), nullcontext(stream) if stream else _stderr() as out:
            (self._draw if out.isatty() else self._print)(out, done)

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
        rung_s, last = 0.0, False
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
                if (self._ring or tone == "fault") and time.perf_counter() - rung_s >= RING_EVERY_S:
                    terminal.bell()
                    self._ring, rung_s = False, time.perf_counter()
