"""What the benchmarks share: timing a process, its peak memory, and the table of figures."""

import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

MIB = 1 << 20
POLL_S = 0.02


@dataclass(frozen=True)
class Measured:
    seconds: float
    cpu_s: float
    peak_mib: float  # resident, of the process and its children together
    out: str


def measure(*command):
    """Run a command to its end. If it fails, so does the benchmark."""
    command = [str(word) for word in command]
    with tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as err:
        start_s = time.perf_counter()
        process = psutil.Popen(command, stdout=out, stderr=err)
        peak, cpu_s = 0, {}
        while process.poll() is None:
            with suppress(psutil.Error, OSError):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(map(_peak_bytes, family)))
                cpu_s |= {member.pid: sum(member.cpu_times()[:2]) for member in family}
            time.sleep(POLL_S)
        seconds = time.perf_counter() - start_s
        if process.returncode:
            sys.exit(f"{' '.join(command)} ended with {process.returncode}:\n{_text(err)}")
        return Measured(seconds, sum(cpu_s.values()), peak / MIB, _text(out))


def drivetest(*arguments):
    """Measure one drivetest command."""
    return measure(sys.executable, "-m", "drivetest", *arguments)


def _peak_bytes(process):
    """The system's own high-water mark where it keeps one, since polling misses short peaks."""
    if sys.platform == "linux":
        for line in Path(f"/proc/{process.pid}/status").read_text(encoding="utf-8").splitlines():
            if line.startswith("VmHWM:"):
                return int(line.split()[1]) * 1024
    memory = process.memory_info()
    return getattr(memory, "peak_wset", memory.rss)


def _text(file):
    file.seek(0)
    return file.read().decode("utf-8", errors="replace")


@contextmanager
def scratch():
    """A folder that is gone afterwards."""
    with tempfile.TemporaryDirectory(prefix="drivetest-bench-") as folder:
        yield Path(folder)


class Figures:
    """Prints each figure beside its target. `finish` exits with 1 if one was missed."""

    def __init__(self, title):
        self._missed = []
        print(title, flush=True)

    def add(self, name, value, unit="", *, at_most=None, at_least=None, aim=""):
        """`aim` is a wish that is shown, and fails nothing."""
        bounds = [f"at least {at_least:g}"] if at_least is not None else []
        bounds += [f"at most {at_most:g}"] if at_most is not None else []
        holds = (at_least is None or value >= at_least) and (at_most is None or value <= at_most)
        verdict = "" if not bounds else "holds" if holds else "MISSED"
        target = ", ".join([*bounds, f"aim {aim}"] if aim else bounds)
        shown = f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
        print(f"  {name:<52}{shown:>11} {unit:<5} {target:<28}{verdict}".rstrip(), flush=True)
        if not holds:
            self._missed.append(name)

    def finish(self):
        print(f"Missed: {'; '.join(self._missed)}" if self._missed else "Every target holds.")
        sys.exit(1 if self._missed else 0)
