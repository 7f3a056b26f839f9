"""The simulated instruments set the traps that the real ones do."""

import json
import signal
import subprocess
import sys
from contextlib import closing

import pytest

from drivetest.devices.receivers import open_receiver
from drivetest.simulator.instruments import FAMILIES, Scene
from tests.support.instruments import SCPI_FAMILIES, channel, settings


def asking(family, carriers=None):
    device = FAMILIES[family](Scene(carriers or {100e6: -60.0}))
    device.switch_off()
    return lambda line: device.answer(line.encode()).decode("latin-1").strip()


@pytest.mark.parametrize("family", SCPI_FAMILIES)
def test_an_unknown_query_gets_only_an_entry_in_the_queue(family):
    ask = asking(family)
    assert ask("LEV?;*IDN?") == ""
    assert ask("SYSTEM:ERROR?").startswith("-1")
    assert ask("syst:err?") == '0,"No error"'


def test_a_header_without_a_colon_stays_on_its_branch():
    ask = asking("rs-fsv")
    assert ask("SENS:FREQ:CENT 1 GHz;SPAN 2MHz;STAR?") == "999000000"
    assert ask("FREQ:CENT 1e8;INIT:CONT?") == ""


def test_one_makers_commands_are_not_anothers():
    assert asking("rigol-dsa800")("READ:SAN1?") == ""
    assert asking("rs-fph")("STAT:QUES:POW:COND?") == ""
    assert asking("tinysa")("lna off").splitlines()[1] == "lna?"


def test_a_trace_is_stale_until_the_sweep_is_over():
    ask = asking("rs-fsv")
    ask("INIT:CONT OFF;:FREQ:SPAN 0;:FREQ:CENT 1e8;:SWE:TIME 100")
    assert float(ask("INIT;:TRAC? TRACE1").split(",")[0]) == -200


def test_the_eb200_shows_an_old_level_unless_a_measurement_is_started():
    ask = asking("rs-eb200", {100e6: -60.0, 200e6: -80.0})
    ask('SENS:FUNC:ON "VOLT:AC";:MEAS:TIME 1 ms')
    assert ask("FREQ 100 MHz;:INIT;:SENS:DATA?;:FREQ 200 MHz;:SENS:DATA?") == "47.0;47.0"


def test_the_x_series_averages_decibels_unless_told():
    ask = asking("keysight-x")
    ask("INIT:CONT OFF;:FREQ:SPAN 0;:BAND 1 MHz;:DET:TRAC1 AVER")
    before, after = (ask(f"{line}READ:SAN?").split(",")[1] for line in ("", "AVER:TYPE RMS;:"))
    assert float(after) - float(before) == pytest.approx(2.51, abs=0.01)


def test_the_tinysa_drops_what_follows_47_characters():
    assert asking("tinysa")("x" * 60).splitlines()[0] == "x" * 47


def test_users_can_start_one():
    words = "-m drivetest simulate rs-fsv --frequency 900MHz --level=-50dBm --steady --json"
    with subprocess.Popen([sys.executable, *words.split()], stdout=subprocess.PIPE) as process:
        try:
            keys = json.loads(process.stdout.readline())["receiver"]
            with closing(open_receiver(settings(**keys), [channel(900)])) as receiver:
                assert receiver.read(0).value == pytest.approx(-50, abs=0.01)
        finally:
            process.send_signal(signal.SIGTERM if sys.platform == "win32" else signal.SIGINT)
    assert process.returncode == 0 or sys.platform == "win32"


@pytest.mark.parametrize(
    ("words", "message"),
    [("fsv", "rs-fsv"), ("rs-fsv --level 60", "no unit"), ("rs-fsv --port 70000", "Cannot listen")],
)
def test_bad_usage(cli, words, message):
    outcome = cli("simulate", *words.split())
    assert outcome.status == 2 and message in outcome.err
