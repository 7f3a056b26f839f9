import json
import socket
import subprocess
import time
from types import SimpleNamespace

import pytest

from drivetest.acquire.check import check, vehicle
from drivetest.common.clock import SystemClock, VirtualClock
from drivetest.procedures import PROCEDURES
from drivetest.simulator.instruments import Scene, Server, simulate
from drivetest.simulator.instruments.server import Device
from drivetest.survey.loading import load_survey
from tests.support.instruments import replayed_gnss, survey_file
from tests.support.needs import ROOT, program

SIMULATED = {"kind": "simulated"}


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr("drivetest.acquire.revisit.PARKED_ROUNDS", (3, 3))
    monkeypatch.setattr("drivetest.acquire.check.computer.NAPS", 10)
    monkeypatch.setattr("drivetest.acquire.check.levels.MOST_ROUNDS", 3)
    monkeypatch.setattr("drivetest.devices.receivers.ambient.MOST_ROUNDS", 1)
    monkeypatch.setattr(vehicle, "WATCH_S", 0.2)


def findings(outcome, name):
    return [found for found in json.loads(outcome.out)["findings"] if found["name"] == name]


def on_paper(path, clock=None):
    """By name, on a virtual clock."""
    survey = load_survey(path)
    receiver = PROCEDURES[survey.procedure].receiver_check(survey, clock or VirtualClock())
    return {f.name: f for f in check(receiver, path.parent)}


class Talker(Device):
    """A serial device behind socket://, which sends its lines ten times a second."""

    def __init__(self, lines):
        super().__init__(Scene())
        self._lines = lines

    def serve(self, link):
        for line in self._lines:
            link.sendall(line)
            time.sleep(0.1)


def test_a_vehicle_that_is_ready(tmp_path, cli):
    replayed_gnss(tmp_path, speed_ms=0)
    sentences = (tmp_path / "drive.nmea").read_bytes().splitlines(keepends=True)
    with (
        simulate("rs-fsv", Scene({900e6: -60.0})) as receiver,
        Server(Talker(sentences)) as gnss,
        Server(Talker([b"1234\r\n"] * 600)) as counter,
    ):
        more = (
            f'[gnss]\nport = "socket://127.0.0.1:{gnss.port}"\nbaud = 9600\n'
            f'[odometer]\nport = "socket://127.0.0.1:{counter.port}"\npulses_per_km = 4000\n'
        )
        outcome = cli(
            "check", survey_file(tmp_path, receiver.receiver_keys, 900, more=more), "--json"
        )
    assert outcome.json["passed"]
    assert "FSV-7" in findings(outcome, "receiver")[0]["identity"]
    [level], [speed], [fix] = (findings(outcome, name) for name in ("level", "speed", "gnss"))
    assert level["field_dbuvm"] == pytest.approx(47, abs=0.01)
    assert level["ambient_dbuvm"] == pytest.approx(-160 + 50.27 - 1.05 + 107, abs=0.02)
    assert speed["max_speed_kmh"] == pytest.approx(864 / (900 * speed["revisit_s"]))
    assert (fix["rate_hz"], fix["lat"]) == (pytest.approx(10, abs=0.01), 40)
    assert findings(outcome, "clock")[0]["state"] == "warning"  # the sentences are of June 2025
    assert "1234" in findings(outcome, "odometer")[0]["detail"]


def test_overload_and_a_missing_signal(tmp_path, cli):
    with simulate("keysight-x", Scene({100e6: 5.0})) as server:
        path = survey_file(tmp_path, server.receiver_keys, 200, top='procedure = "fixed"')
        outcome = cli("check", path)
        assert outcome.status == 1
        assert "[FAULT]   Level: 200 MHz: The receiver is overloaded." in outcome.out
        server.device.scene.carriers.clear()
        outcome = cli("check", path)
        assert outcome.status == 0 and "[warning] Level" in outcome.out


def test_one_fault_hides_no_other(tmp_path, cli):
    (tmp_path / "cable.csv").write_text("MHz,dB\n30,1\n300,2\n", encoding="utf-8")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        keys = Device.receiver_keys(None, closed.getsockname()[1])
        more = f"[cable]\nloss = 'cable.csv'\n[gnss]\nport = '{tmp_path / 'absent'}'\n"
        outcome = cli("check", survey_file(tmp_path, keys, 900, more=more), "--json")
    assert outcome.status == 1
    faults = [f["name"] for f in json.loads(outcome.out)["findings"] if f["state"] == "fault"]
    assert faults == ["receiver", "calibration", "gnss"]
    assert findings(outcome, "disk")


def test_a_slow_receiver_and_a_sleepy_computer(tmp_path):
    class Sleepy(VirtualClock):
        def sleep(self, duration_s):
            super().sleep(duration_s + 0.015)

    keys = SIMULATED | {"measuring_time": "35 ms"}
    found = on_paper(survey_file(tmp_path, keys, 900, more=replayed_gnss(tmp_path)), Sleepy())
    assert found["speed"].figures["max_speed_kmh"] == pytest.approx(19.2)  # 864 / (900 × 0.05)
    assert [found[name].state for name in ("speed", "timing", "gnss")] == [
        "warning",
        "warning",
        "good",
    ]


def test_a_drive_needs_a_distance(tmp_path):
    assert on_paper(survey_file(tmp_path, SIMULATED, 900))["gnss"].state == "fault"


def test_a_gnss_receiver_without_a_fix(tmp_path, monkeypatch):
    monkeypatch.setattr(vehicle, "PATIENCE_S", 0.6)
    with Server(Talker([b"$GPRMC,,V,,,,,,,,,,N*53\r\n"] * 100)) as gnss:
        more = f'[gnss]\nport = "socket://127.0.0.1:{gnss.port}"\nbaud = 9600\n'
        survey = load_survey(survey_file(tmp_path, SIMULATED, 900, more=more))
        [found] = vehicle.check_gnss(survey, SystemClock())
    assert found.state == "fault" and "view of the sky" in found.detail


def test_gpsd_is_asked_for_its_receiver(tmp_path):
    gpsd = program("gpsd", "/usr/sbin/gpsd")
    replayed_gnss(tmp_path, speed_ms=0)
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    more = f'[gnss]\nkind = "gpsd"\nhost = "127.0.0.1"\nport = {port}\n'
    survey = load_survey(survey_file(tmp_path, SIMULATED, 900, more=more))
    with Server(Talker((tmp_path / "drive.nmea").read_bytes().splitlines(keepends=True))) as feed:
        source = f"tcp://127.0.0.1:{feed.port}"
        with subprocess.Popen([gpsd, "-N", "-n", "-b", "-S", str(port), source]) as daemon:
            try:
                for _try in range(50):
                    found, *_clock = vehicle.check_gnss(survey, SystemClock())
                    if found.state != "fault":
                        break
                    time.sleep(0.1)  # it is not listening yet
            finally:
                daemon.kill()
    assert f"gpsd, {source}, NMEA0183:" in found.detail
    assert found.figures["rate_hz"] == pytest.approx(10, abs=0.01)


@pytest.mark.parametrize("procedure", ["fixed", "portable", "noise", "site"])
def test_every_procedure(procedure):
    found = on_paper(ROOT / "sample_routes" / f"{procedure}.toml")
    assert {"receiver", "calibration", "level", "timing", "disk"} <= set(found)
    assert not [finding for finding in found.values() if finding.state == "fault"]


def test_the_reference_gives_a_dongles_offset(tmp_path, cli):
    with simulate("rtl_tcp", Scene({100e6: -60.0})) as server:
        keys = server.receiver_keys | {"gain": 20}
        del keys["offset"]
        outcome = cli("check", survey_file(tmp_path, keys, 100), "--reference", "-60 dBm", "--json")
    # The simulated dongle's full scale is -10 dBm, less its gain, which goes up to a step.
    assert findings(outcome, "reference")[0]["offset_db"] == pytest.approx(-30.7, abs=0.1)


@pytest.mark.parametrize(
    ("carriers", "status", "text"),
    [
        ({100e6: -60.5}, 0, "-0.50 dB"),
        ({100e6: -66.0}, 1, "-6.00 dB"),
        ({}, 1, "turn its output on"),
    ],
)
def test_the_reference_proves_a_calibrated_receiver(tmp_path, cli, carriers, status, text):
    with simulate("rs-fsv", Scene(carriers)) as server:
        outcome = cli(
            "check", survey_file(tmp_path, server.receiver_keys, 100, 200), "--reference=-60dBm"
        )
    assert outcome.status == status and text in outcome.out


def test_with_no_survey_it_lists_ports_and_opens_no_socket(cli, monkeypatch):
    import pyvisa_py  # noqa: F401

    port, opened = (
        SimpleNamespace(device="COM7", description="USB Serial", vid=0x0483, pid=0x5740),
        [],
    )
    monkeypatch.setattr("drivetest.devices.attached.comports", lambda: [port])
    monkeypatch.setattr(socket, "socket", lambda *arguments, **_keys: opened.append(arguments))
    ports = cli("check", "--json").json["ports"]
    assert ports == [{"name": "COM7", "description": "USB Serial, perhaps a tinySA"}]
    assert not opened
