"""The real `drivetest log`, in real time, on a replayed road and a SCPI receiver on loopback."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import threading
import time

import psutil

from drivetest.simulator.gnss import epoch_sentences
from tests.support.road import M_PER_LON, UTC_S


class CountingReceiver:
    """Its nth level is n / 1000, and it remembers when it gave each."""

    def __init__(self):
        self.given_s = []
        self._server = socket.create_server(("127.0.0.1", 0))
        self.port = self._server.getsockname()[1]
        threading.Thread(target=self._serve, daemon=True).start()

    def _serve(self):
        with contextlib.suppress(OSError):
            while True:
                link, _ = self._server.accept()
                link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                with link, link.makefile("rb") as lines, contextlib.suppress(OSError):
                    for line in lines:
                        if replies := [r for part in line.split(b";") if (r := self._reply(part))]:
                            link.sendall(b";".join(replies) + b"\n")

    def _reply(self, command):
        if b"LEV?" in command:
            self.given_s.append(time.perf_counter())
            return b"%.3f" % ((len(self.given_s) - 1) / 1000)
        return b"Test,Counter,0,1" if b"*IDN?" in command else b"0" if b"?" in command else None

    def close(self):
        self._server.close()


def write_survey(folder, port, mhz=900, gnss_port=None):
    """Without `gnss_port`, two minutes of straight road at 16 m/s are replayed."""
    gnss = f'port = "{gnss_port}"\nbaud = 115200'
    if gnss_port is None:
        gnss = 'kind = "replay"\nfile = "road.nmea"'
        epochs = (
            epoch_sentences(UTC_S + n / 10, 10 + n * 1.6 / M_PER_LON, 0, 16) for n in range(1200)
        )
        (folder / "road.nmea").write_bytes(b"".join(epochs))
    path = folder / "survey.toml"
    path.write_text(
        f'[[channel]]\nfrequency = "{mhz} MHz"\n[gnss]\n{gnss}\n'
        f'[receiver]\nkind = "scpi"\nresource = "TCPIP::127.0.0.1::{port}::SOCKET"\n'
        '[receiver.profile]\ntune = "FREQ {frequency_hz}"\nread = "LEV?"\nunit = "dBuV/m"\n'
    )
    return path


def wait_for(condition, timeout_s=60):
    deadline_s = time.perf_counter() + timeout_s
    while not condition():
        assert time.perf_counter() < deadline_s, "waited in vain"
        time.sleep(0.005)


@contextlib.contextmanager
def running_logger(survey, out, *flags, **streams):
    """Gives the process once its run exists, and leaves nothing of it behind."""
    process = subprocess.Popen(
        [sys.executable, "-m", "drivetest", "log", survey, "--out", out, *flags],
        start_new_session=True,
        **{"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        | streams,
    )
    try:
        wait_for(lambda: (out / "run.json").exists() or process.poll() is not None)
        yield process
    finally:
        kill_all(process)
        process.wait()


def kill_all(process):
    with contextlib.suppress(ProcessLookupError, psutil.Error):
        if sys.platform != "win32":
            os.killpg(process.pid, signal.SIGKILL)
            return
        parent = psutil.Process(process.pid)
        for member in (parent, *parent.children(recursive=True)):
            with contextlib.suppress(psutil.Error):
                member.kill()


def seconds_lost_by_a_kill(folder, after_s):
    """Kill every process of a logger, analyse its run, and say how much of its end is missing."""
    import pyarrow.parquet as pq

    from tests.support.verbs import analyze

    with contextlib.closing(CountingReceiver()) as receiver:
        with running_logger(write_survey(folder, receiver.port), folder / "run") as process:
            began_s = time.perf_counter()
            time.sleep(after_s)
            assert process.poll() is None
            killed_s = time.perf_counter()
        analyze(folder / "run")
    stored = pq.read_table(folder / "run" / "samples.parquet")["reading"].to_pylist()
    return killed_s - (receiver.given_s[round(max(stored) * 1000)] if stored else began_s)
