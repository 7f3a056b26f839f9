import csv
import json
import os
import signal
import socket
import subprocess
from contextlib import closing, suppress
from datetime import datetime

import pytest

from drivetest.common.clock import SystemClock, VirtualClock
from drivetest.common.errors import DeviceError
from drivetest.devices.vehicle.feed import Trouble
from drivetest.devices.vehicle.gpsd import WATCH, Gpsd, WatchDecoder
from drivetest.formats.fixes import Fix, NoFix
from tests.support.live_logger import wait_for
from tests.support.needs import program, shared_file

TPV = {"class": "TPV", "mode": 2, "time": "2024-06-15T10:15:00.000Z", "lat": 51.5, "lon": 10.25}


def lines(*reports):
    return b"".join(json.dumps(report).encode() + b"\r\n" for report in reports)


def decode(*reports):
    decoder = WatchDecoder()
    return decoder.feed(lines(*reports), 0.0) + decoder.flush()


@pytest.mark.parametrize("order", [1, -1])
def test_the_reports_of_one_epoch_are_one_fix(order):
    (fix,) = decode(*[TPV | {"speed": 10.289}, TPV | {"mode": 3, "altMSL": 90.0}][::order])
    assert (fix.utc_s, fix.lat, fix.lon, fix.speed_ms) == (1718446500, 51.5, 10.25, 10.289)


def test_it_waits_through_reports_with_no_fix_or_no_time():
    updates = decode(
        {"class": "TPV", "mode": 1}, {"class": "TPV", "mode": 2}, {"class": "SKY"}, [], TPV
    )
    assert [type(update) for update in updates] == [NoFix, Fix]


def test_dead_reckoning_is_marked():
    assert decode(TPV | {"status": 5})[0].estimated


def test_one_of_two_receivers_is_followed():
    other = TPV | {"device": "b", "time": "2024-06-15T10:15:00.500Z", "lat": 52}
    assert [fix.lat for fix in decode(TPV | {"device": "a"}, other)] == [51.5]


def test_a_receiver_that_has_gone_is_trouble():
    assert isinstance(decode({"class": "DEVICE", "path": "a", "activated": 0})[0], Trouble)


@pytest.mark.parametrize("key", ["mode", "time", "lat", "lon"])
@pytest.mark.parametrize("value", [None, "x", [], {}, float("nan"), 1e999])
def test_a_spoilt_report_is_no_fix(key, value):
    assert not any(isinstance(update, Fix) for update in decode(TPV | {key: value}))


def test_silence_on_an_open_socket_is_a_fault_not_a_hang():
    clock = VirtualClock()
    with (
        socket.create_server(("127.0.0.1", 0)) as server,
        closing(Gpsd(*server.getsockname(), clock)) as gpsd,
    ):
        link, _ = server.accept()
        with link:
            assert link.recv(100) == WATCH
            link.sendall(lines(TPV | {"speed": 1}))
            assert len(gpsd.read()) == 1
            clock.sleep(7)
            with pytest.raises(DeviceError, match="silent"):
                gpsd.read()


def test_the_real_daemon(tmp_path):
    log = shared_file("gnss/receivers/ublox-zed-f9p-nmea.log")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    command = [program("gpsfake"), "-1", "-q", "-P", str(port), "-c", "0.004", log]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    daemon, opened, fixes = (
        subprocess.Popen(command, start_new_session=True, cwd=tmp_path, **quiet),
        [],
        [],
    )

    def connected():
        with suppress(DeviceError):
            opened.append(Gpsd("127.0.0.1", port, SystemClock()))
        return opened

    def enough():
        fixes.extend(update for update in opened[0].read() if isinstance(update, Fix))
        return len(fixes) >= 8

    try:
        wait_for(connected)
        with closing(opened[0]):
            wait_for(enough)
    finally:
        os.killpg(daemon.pid, signal.SIGKILL)
        daemon.wait()
    with log.with_suffix(".expected.csv").open() as rows:
        # By the time of day, as gpsd may move an old log's date by 1024 weeks.
        expected = {
            datetime.fromisoformat(r["time"]).timestamp() % 86400: r for r in csv.DictReader(rows)
        }
    assert len({fix.utc_s for fix in fixes}) == len(fixes)
    for fix in fixes:
        row = expected[fix.utc_s % 86400]
        assert (fix.lat, fix.lon) == pytest.approx((float(row["lat"]), float(row["lon"])), abs=1e-6)
        assert fix.speed_ms == pytest.approx(float(row["speed_ms"]), abs=0.01)
