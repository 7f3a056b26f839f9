"""Getting the processor on time: the best that the system allows this user."""

import ctypes
import os
import platform
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Literal

from drivetest.common.language import N_

Means = Literal[
    "real_time", "short_slice", "high_priority", "fine_timer", "no_throttling", "interactive"
]
MEANS_NAMES: dict[Means, str] = {
    "real_time": N_("real-time scheduling"),
    "short_slice": N_("a short time slice"),
    "high_priority": N_("high priority"),
    "fine_timer": N_("a 1 ms timer"),
    "no_throttling": N_("no power throttling"),
    "interactive": N_("interactive quality of service"),
}

# A process that comes before all others, and takes more of a processor than this, steps back.
MOST_SHARE = 0.8
LOOK_EVERY_S, STEP_BACK_S = 0.25, 2.0

comes_first = threading.Event()  # while this is set, a busy wait would starve other programs


@contextmanager
def punctual(*, real_time: bool = True) -> Iterator[list[Means]]:
    """Raise this process's priority for the block. Gives the means that hold."""
    with ExitStack() as stack:
        means = _harmless_means(stack)
        if real_time and (strict := _come_first(True)):
            means = [strict] if sys.platform == "linux" else [strict, *means]
            stack.callback(comes_first.clear)
            stack.callback(_come_first, False)
            comes_first.set()
            done = threading.Event()
            guard = threading.Thread(target=_guard, args=(done,), daemon=True)
            guard.start()
            stack.callback(guard.join)
            stack.callback(done.set)
            _come_first(True)  # the guard too, or it would never run when it is needed
        yield means


def _guard(done: threading.Event) -> None:
    """Never starve the machine, be it by marks without pause or by a device that floods a port."""
    while True:
        start_s, used_s = time.perf_counter(), time.process_time()
        if done.wait(LOOK_EVERY_S):
            return
        if time.process_time() - used_s > MOST_SHARE * (time.perf_counter() - start_s):
            _come_first(False)
            comes_first.clear()
            if done.wait(STEP_BACK_S):
                return
            comes_first.set()
        _come_first(True)  # also for threads that are new


if sys.platform == "linux":
    REAL_TIME_PRIORITY = 10  # below the kernel's interrupt threads, which bring the data
    SLICE_NS = 100_000  # the shortest that Linux gives, from 6.12 on
    # sched_setattr, with sched_getattr next to it. The C library has them only since 2025.
    _SETATTR = {"x86_64": 314, "aarch64": 274, "riscv64": 274, "loongarch64": 274}

    class _SchedAttr(ctypes.Structure):
        _fields_ = (
            ("size", ctypes.c_uint32),
            ("policy", ctypes.c_uint32),
            ("flags", ctypes.c_uint64),
            ("nice", ctypes.c_int32),
            ("priority", ctypes.c_uint32),
            ("runtime_ns", ctypes.c_uint64),
            ("deadline_ns", ctypes.c_uint64),
            ("period_ns", ctypes.c_uint64),
        )

    def _threads() -> list[int]:
        """All of Python's: one that waits for the processor may be holding the interpreter."""
        return [thread.native_id for thread in threading.enumerate() if thread.native_id]

    def _come_first(wanted: bool) -> Means | None:
        import resource

        allowed = resource.getrlimit(resource.RLIMIT_RTPRIO)[0]
        priority = min(allowed, REAL_TIME_PRIORITY) if allowed > 0 else REAL_TIME_PRIORITY
        # Only root may take the second flag off again. With it, no child inherits the priority.
        policy = (os.SCHED_RR if wanted else os.SCHED_OTHER) | os.SCHED_RESET_ON_FORK
        try:
            for thread in _threads():
                with suppress(ProcessLookupError):
                    os.sched_setscheduler(thread, policy, os.sched_param(priority * wanted))
        except OSError:
            return None
        return "real_time"

    def _harmless_means(stack: ExitStack) -> list[Means]:
        stack.callback(_set_slices, 0)
        return ["short_slice"] if _set_slices(SLICE_NS) else []

    def _set_slices(slice_ns: int) -> bool:
        """A thread with a shorter slice gets no more time, but gets it sooner. 0 is the default."""
        number = _SETATTR.get(platform.machine())
        if number is None or sys.maxsize < 2**32:
            return False
        call, size = ctypes.CDLL(None).syscall, ctypes.sizeof(_SchedAttr)
        held = []
        for thread in _threads():
            attributes = _SchedAttr()
            pointer = ctypes.byref(attributes)
            if call(number + 1, thread, pointer, size, 0) == 0:
                attributes.runtime_ns = slice_ns
                call(number, thread, pointer, 0)
                call(number + 1, thread, pointer, size, 0)  # an older kernel ignores it silently
                held.append(attributes.runtime_ns == slice_ns)
        return any(held)

elif sys.platform == "win32":
    _HIGH_PRIORITY_CLASS, _NORMAL_PRIORITY_CLASS = 0x80, 0x20
    _POWER_THROTTLING = 4  # a PROCESS_INFORMATION_CLASS
    _EXECUTION_SPEED, _IGNORE_TIMER_RESOLUTION = 0x1, 0x4
    _THIS_PROCESS = ctypes.c_void_p(-1)

    def _set_class(high: bool) -> bool:
        wanted = _HIGH_PRIORITY_CLASS if high else _NORMAL_PRIORITY_CLASS
        return bool(ctypes.windll.kernel32.SetPriorityClass(_THIS_PROCESS, wanted))

    def _come_first(wanted: bool) -> Means | None:
        """The interpreter can fill only one processor, so with several there is no danger."""
        return "high_priority" if os.cpu_count() == 1 and _set_class(wanted) else None

    def _harmless_means(stack: ExitStack) -> list[Means]:
        means: list[Means] = []
        if os.cpu_count() != 1 and _set_class(True):
            stack.callback(_set_class, False)
            means.append("high_priority")
        if ctypes.windll.winmm.timeBeginPeriod(1) == 0:
            stack.callback(ctypes.windll.winmm.timeEndPeriod, 1)
            means.append("fine_timer")
        # Windows 11 also takes the timer from a hidden window. Windows 10 lacks that flag.
        if _refuse(_EXECUTION_SPEED | _IGNORE_TIMER_RESOLUTION) or _refuse(_EXECUTION_SPEED):
            stack.callback(_refuse, 0)
            means.append("no_throttling")
        return means

    def _refuse(throttling: int) -> bool:
        state = (ctypes.c_uint32 * 3)(1, throttling, 0)  # version, which kinds, and all of them off
        with suppress(AttributeError):
            inform = ctypes.windll.kernel32.SetProcessInformation
            return bool(inform(_THIS_PROCESS, _POWER_THROTTLING, state, ctypes.sizeof(state)))
        return False

else:
    _QOS_USER_INTERACTIVE, _QOS_DEFAULT = 0x21, 0x15

    def _come_first(wanted: bool) -> Means | None:
        return None

    def _harmless_means(stack: ExitStack) -> list[Means]:
        """macOS runs such a thread first, on a fast core, and does not put its timers off."""
        if platform.system() != "Darwin":
            return []
        set_class = ctypes.CDLL(None).pthread_set_qos_class_self_np
        if set_class(_QOS_USER_INTERACTIVE, 0) != 0:
            return []
        stack.callback(set_class, _QOS_DEFAULT, 0)
        return ["interactive"]
