"""The logger as users start it: real processes, signals and time."""

import os
import random
import signal
from contextlib import closing

import psutil
import pyarrow.parquet as pq
import pytest

from tests.support.live_logger import (
    CountingReceiver,
    running_logger,
    seconds_lost_by_a_kill,
    wait_for,
    write_survey,
)
from tests.support.needs import posix


@pytest.fixture
def receiver():
    with closing(CountingReceiver()) as made:
        yield made


def wait_for_readings(receiver, count=60):
    before = len(receiver.given_s)
    wait_for(lambda: len(receiver.given_s) > before + count)


def loop_of(process):
    return next(
        c for c in psutil.Process(process.pid).children() if "spawn_main" in " ".join(c.cmdline())
    )


@pytest.mark.parametrize("seed", range(3))
def test_a_kill_loses_at_most_the_last_second(tmp_path, seed):
    assert seconds_lost_by_a_kill(tmp_path, random.Random(seed).uniform(0, 3)) <= 1.0


@posix
@pytest.mark.parametrize("how", ["SIGINT", "SIGHUP"], ids=["Ctrl-C", "window closed"])
def test_a_signal_ends_the_run_cleanly(tmp_path, receiver, how, cli):
    survey, out = write_survey(tmp_path, receiver.port), tmp_path / "run"
    with running_logger(survey, out) as process:
        wait_for_readings(receiver)
        second = cli("log", survey, "--out", out, "--resume")
        os.killpg(process.pid, getattr(signal, how))
        assert process.wait(60) == 0
    assert (second.status, "Another logger" in second.err) == (2, True)
    stored = pq.read_table(out / "samples.parquet")["reading"].to_pylist()
    assert round(max(stored) * 1000) >= len(receiver.given_s) - 2  # the last may have been late
    assert not list(out.glob("*-wal"))


def test_the_death_of_the_loop_is_never_silent(tmp_path, receiver):
    with (
        (tmp_path / "said").open("w") as said,
        running_logger(
            write_survey(tmp_path, receiver.port), tmp_path / "run", stderr=said
        ) as process,
    ):
        wait_for_readings(receiver)
        loop_of(process).kill()
        assert process.wait(60) == 1
    assert "--resume" in (tmp_path / "said").read_text()


def test_the_loop_does_not_outlive_its_recorder(tmp_path, receiver):
    with running_logger(write_survey(tmp_path, receiver.port), tmp_path / "run") as process:
        loop = loop_of(process)
        process.kill()
        wait_for(lambda: not loop.is_running() or loop.status() == psutil.STATUS_ZOMBIE)
