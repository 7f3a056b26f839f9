"""Ctrl-C ends a command with no traceback, even where a library swallows the exception.

The package imports this first, so it needs nothing that takes time to load.
"""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

STATUS = 130
GRACE_S = 1.5  # for the command to unwind by itself

_pressed = False
unbroken = threading.RLock()  # a forced end waits for whoever holds this
_cleanups: list[Callable[[], None]] = []


def started_as_command() -> bool:
    """Whether this process is `drivetest` or `python -m drivetest`, and not a user's script."""
    program = (sys.argv or [""])[0]
    if program == "-m":  # Python is still looking for the module
        return sys.orig_argv[-len(sys.argv)].removeprefix("-m") == "drivetest"
    return os.path.basename(program).lower() in ("drivetest", "drivetest.exe")  # noqa: PTH119


def end_at_once_on_ctrl_c() -> None:
    """For the start-up, when there is nothing to clean up yet."""
    _install(_end_at_once)


def unwind_on_ctrl_c() -> None:
    """From now on, Ctrl-C raises KeyboardInterrupt once, and soon ends the process by force."""
    if not _install(_unwind):
        return
    # Python runs a handler only between two statements. This pipe is written to at once.
    heard, told = os.pipe()
    if sys.platform != "win32":
        os.set_blocking(told, False)
    signal.set_wakeup_fd(told, warn_on_full_buffer=False)
    threading.Thread(target=_end_by_force, args=(heard,), daemon=True).start()


def raise_if_interrupted() -> None:
    """Work that went on after Ctrl-C may be cut short, and is neither published nor reported."""
    if _pressed:
        raise KeyboardInterrupt


@contextmanager
def also_at_forced_end(cleanup: Callable[[], None]) -> Iterator[None]:
    """Call `cleanup` after the block, or before the process is ended inside it."""
    _cleanups.append(cleanup)
    try:
        yield
    finally:
        try:
            cleanup()
        finally:
            _cleanups.remove(cleanup)


def _install(handler: Callable[[int, object], None]) -> bool:
    """A process that was told to ignore Ctrl-C goes on ignoring it."""
    free = signal.getsignal(signal.SIGINT) in (signal.default_int_handler, _end_at_once)
    if not free or threading.current_thread() is not threading.main_thread():
        return False
    signal.signal(signal.SIGINT, handler)
    return True


def _end_at_once(_number: int, _frame: object) -> None:
    os._exit(STATUS)


def _unwind(_number: int, _frame: object) -> None:
    global _pressed
    if not _pressed:  # a second one would break into the cleaning up
        _pressed = True
        sys.excepthook = sys.unraisablehook = threading.excepthook = _keep_quiet
        raise KeyboardInterrupt


def _keep_quiet(*_error: object) -> None:
    pass


def _end_by_force(heard: int) -> None:
    # A logger has a handler of its own, and takes the time that it needs.
    while os.read(heard, 1)[0] != signal.SIGINT or signal.getsignal(signal.SIGINT) is not _unwind:
        pass
    time.sleep(GRACE_S)
    with unbroken:
        for cleanup in _cleanups[::-1]:
            with suppress(Exception):
                cleanup()
        if multiprocessing := sys.modules.get("multiprocessing"):
            for child in multiprocessing.active_children():
                child.kill()
        os._exit(STATUS)


if sys.platform == "win32":

    @contextmanager
    def sheltering() -> Iterator[None]:
        """Ctrl-C does not reach the processes that are started inside this."""
        import ctypes

        ignore_ctrl_c = ctypes.windll.kernel32.SetConsoleCtrlHandler  # a child inherits this
        ignore_ctrl_c(None, True)
        try:
            yield
        finally:
            ignore_ctrl_c(None, False)

else:

    @contextmanager
    def sheltering() -> Iterator[None]:
        """Ctrl-C does not reach the processes that are started inside this."""
        from multiprocessing import resource_tracker

        resource_tracker.ensure_running()  # its own start would unblock the signals
        before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT, signal.SIGHUP])
        try:
            yield
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)
