"""The logger's top rate of marks against an instant receiver, and its cost at an ordinary rate."""

import itertools
import os
import signal
import threading
import time
import tty
from contextlib import closing, contextmanager

import psutil
import pyarrow.parquet as pq

from benchmarks.measure import MIB, Figures, scratch
from drivetest.common.priority import punctual
from drivetest.method import mark_spacing_m
from drivetest.simulator.gnss import epoch_sentences
from tests.support.live_logger import CountingReceiver, running_logger, write_survey
from tests.support.road import M_PER_LON, UTC_S

RATES_HZ = (500, 1000, 1500, 2000, 3000, 4000)
SECONDS = 10


@contextmanager
def gnss_port(speed_ms):
    """A pseudo-terminal with ten epochs a second."""
    master, slave = os.openpty()
    tty.setraw(slave)
    done, start_s = threading.Event(), time.perf_counter()

    def send():
        for t_s in (tick / 10 for tick in itertools.count()):
            if done.wait(start_s + t_s - time.perf_counter()):
                return
            os.write(
                master, epoch_sentences(UTC_S + t_s, 10 + t_s * speed_ms / M_PER_LON, 0, speed_ms)
            )

    threading.Thread(target=send, daemon=True).start()
    try:
        yield os.ttyname(slave)
    finally:
        done.set()


def drive(rate_hz, mhz):
    """The share of valid bins, and the cores and MiB that all the logger's processes took."""
    speed_ms = rate_hz * mark_spacing_m(mhz * 1e6)
    with scratch() as folder, closing(CountingReceiver()) as receiver, gnss_port(speed_ms) as port:
        survey = write_survey(folder, receiver.port, mhz, gnss_port=port)
        # Real devices do not wait for the logger's processor.
        with running_logger(survey, folder / "run") as process, punctual():
            time.sleep(2)
            family = [psutil.Process(process.pid), *psutil.Process(process.pid).children(True)]
            before_s = sum(sum(member.cpu_times()[:2]) for member in family)
            time.sleep(SECONDS)
            cores = (sum(sum(member.cpu_times()[:2]) for member in family) - before_s) / SECONDS
            mib = sum(member.memory_info().rss for member in family) / MIB
            os.killpg(process.pid, signal.SIGINT)
            process.wait()
        bins = pq.read_table(folder / "run" / "local_means.parquet").to_pandas()
    # The vehicle is under way before the logger starts, and is stopped inside a bin.
    return bins.valid[bins.samples.cumsum() > 0][1:-1].mean(), cores, mib


def main():
    figures, best_hz = Figures("The logger, with a SCPI receiver on loopback"), 0
    for rate_hz in RATES_HZ:
        valid, _cores, _mib = drive(rate_hz, 3000)
        figures.add(f"valid bins at {rate_hz} marks a second", 100 * valid, "%")
        best_hz = rate_hz if valid >= 0.9 else best_hz
    figures.add(
        "highest rate with 90 % of the bins valid", best_hz, "/s", at_least=417, aim="2,000"
    )
    _valid, cores, mib = drive(60, 900)
    figures.add("processor at 60 marks a second", 100 * cores, "%", at_most=10)
    figures.add("memory of all its processes", mib, "MiB", at_most=200)
    figures.finish()


if __name__ == "__main__":
    main()
