import io
import subprocess
import sys
import threading
from types import SimpleNamespace

import pytest

from drivetest.acquire import session
from drivetest.acquire.console import Console
from drivetest.common.clock import SystemClock
from tests.support.live_logger import wait_for


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_a_blocked_console_holds_nobody_up():
    entered, released, written = threading.Event(), threading.Event(), []

    class Clicked(io.StringIO):
        def write(self, text):
            entered.set()
            released.wait()
            written.append(text)

    console = Console()
    with console.shown(Clicked()):
        console.say("first")
        entered.wait()
        for number in range(5000):
            console.say(f"line {number}")
            console.show(["status"])
        assert written == []
        released.set()
    assert "line 4999" in "".join(written)


@pytest.mark.parametrize(("tone", "rings"), [("good", False), ("warning", False), ("fault", True)])
def test_a_terminal_rings_for_a_fault_and_shows_text_as_text(tone, rings, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr("drivetest.acquire.console._beep", lambda: False)
    console, terminal = Console(), Terminal()
    console.show(["[bold]91 km/h"], tone)
    with console.shown(terminal):
        wait_for(lambda: "[bold]91 km/h" in terminal.getvalue())
    assert ("\a" in terminal.getvalue()) == rings


@pytest.mark.parametrize(
    ("percent", "plugged", "state"),
    [(15, False, "warning"), (15, True, "good"), (60, False, "good")],
)
def test_a_low_battery_warns(monkeypatch, percent, plugged, state):
    battery = SimpleNamespace(percent=percent, power_plugged=plugged)
    monkeypatch.setattr("psutil.sensors_battery", lambda: battery)
    assert session.battery_status().state == state


def test_a_blocked_terminal_does_not_silence_the_loudspeaker(monkeypatch):
    released, beeps = threading.Event(), []

    class Clicked(Terminal):
        def write(self, text):
            released.wait()

    monkeypatch.setattr("drivetest.acquire.console._beep", lambda: not beeps.append(1))
    monkeypatch.setattr("drivetest.acquire.console.RING_EVERY_S", 0.01)
    console = Console()
    with console.shown(Clicked()):
        console.show(["91 km/h"], "fault")
        wait_for(lambda: len(beeps) >= 3)
        released.set()


@pytest.mark.parametrize(("plugged", "told"), [(True, False), (None, False), (False, True)])
def test_running_on_battery_is_told(monkeypatch, plugged, told):
    battery = SimpleNamespace(percent=90, power_plugged=plugged)
    monkeypatch.setattr("psutil.sensors_battery", lambda: battery)
    assert bool(session.battery_caution()) == told


def test_the_computer_is_kept_awake_or_the_operator_is_told(monkeypatch):
    said = []
    monkeypatch.setenv("WAKEPY_FAKE_SUCCESS", "1")
    with SystemClock().kept_running(said.append):
        from wakepy import current_mode

        assert current_mode().active and current_mode().name == "keep.presenting"
    assert said == []
    monkeypatch.setenv("WAKEPY_FORCE_FAILURE", "1")
    with SystemClock().kept_running(said.append):
        assert "Turn its sleep off" in said[0]


def test_a_stderr_that_nobody_reads_does_not_keep_the_program_from_ending(monkeypatch):
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    script = (
        "from drivetest.acquire.console import Console\n"
        "with (console := Console()).shown(): console.say('x' * 2_000_000)"
    )
    with subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.PIPE) as process:
        assert process.wait(60) == 0
