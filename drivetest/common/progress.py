"""Progress of long work, on stderr. It is silent until a command turns it on."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

FIRST_AFTER_S = 1.0
_enabled = threading.Event()
_showing = threading.Lock()


def enable_progress() -> None:
    _enabled.set()


@contextmanager
def progress(label: str, total: float | None = None) -> Iterator[Callable[[float], None]]:
    """Show `label` while the block runs long. Call the yielded function with each amount done."""
    done = 0.0

    def advance(amount: float) -> None:
        nonlocal done
        done += amount

    def line(elapsed_s: float) -> str:
        share = f" {min(done / total, 1):.0%}" if total else ""
        return f"{label}{share} ({elapsed_s:.0f} s)"

    # Of nested blocks only the outermost speaks.
    if not _enabled.is_set() or not _showing.acquire(blocking=False):
        yield advance
        return
    finished = threading.Event()
    thread = threading.Thread(target=_show, args=(line, finished), daemon=True)
    thread.start()
    try:
        yield advance
    finally:
        finished.set()
        thread.join(1.0)
        _showing.release()


def _show(line: Callable[[float], str], finished: threading.Event) -> None:
    start_s, terminal = time.perf_counter(), sys.stderr.isatty()
    wait_s, width = FIRST_AFTER_S, 0
    while not finished.wait(wait_s):
        text = line(time.perf_counter() - start_s)
        width = 2 * len(text)  # a Chinese character fills two cells
        print(text, end="\r" if terminal else "\n", file=sys.stderr, flush=True)
        wait_s = 0.25 if terminal else 5.0
    if terminal and width:
        print(" " * width, end="\r", file=sys.stderr, flush=True)
