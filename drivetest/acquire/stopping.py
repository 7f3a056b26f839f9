"""Ctrl-C, a shutdown or a closed window asks a logger to stop, and never cuts it short."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
STOP_SIGNALS = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]
_CTRL_CLOSE_EVENT = 2  # higher numbers are log-off and shutdown


@contextmanager
def stop_on_signals(stop: threading.Event) -> Iterator[None]:
    def handle(number: int, _frame: object) -> None:
        if number == getattr(signal, "SIGHUP", None):
            _silence_output()
        # The interrupted code may be holding the event's own lock.
        threading.Thread(target=stop.set).start()

    with ExitStack() as stack, _windows_close(stop):
        if threading.current_thread() is threading.main_thread():
            for number in STOP_SIGNALS:
                stack.callback(signal.signal, number, signal.signal(number, handle))
        yield


def _silence_output() -> None:
    """The terminal is gone, and writing to it would fail."""
    nowhere = os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, 1)
    os.dup2(nowhere, 2)
    os.close(nowhere)


@contextmanager
def _windows_close(stop: threading.Event) -> Iterator[None]:
    """Windows ends a process when its close handler returns, or after 5 s. So it waits."""
    if sys.platform == "win32":
        import ctypes

        finished = threading.Event()

        def on_event(event: int) -> bool:
            if event < _CTRL_CLOSE_EVENT:
                return False
            stop.set()
            finished.wait()
            return True

        handler = ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)(on_event)
        ctypes.windll.kernel32.SetConsoleCtrlHandler(handler, True)
        try:
            yield
        finally:
            finished.set()
            ctypes.windll.kernel32.SetConsoleCtrlHandler(handler, False)
    else:
        yield
