"""Ctrl-C, in a process that runs as the command does."""

import subprocess
import sys

import pytest

from tests.support.needs import ROOT

# The work of `drivetest plan` is replaced by each case's.
SCRIPT = """
import signal, sys, time
from pathlib import Path
out, sys.argv = Path(sys.argv[1]), ["drivetest", "plan"]
signal.signal(signal.SIGINT, signal.default_int_handler)
press = lambda: signal.raise_signal(signal.SIGINT)
{before}
from drivetest.cli import main, plan_command
from drivetest.common import files, interrupt
interrupt.GRACE_S = 0.2
class Careless:
    def __del__(self): press()
def command():
    with files.written_aside(out) as aside:
        aside.write_text("new")
        {work}
plan_command.command = command
main()
"""
IN_AN_IMPORT = "sys.addaudithook(lambda e, a: e == 'import' and a[0].endswith('.site') and press())"


@pytest.mark.parametrize(
    ("before", "work"),
    [
        (IN_AN_IMPORT, ""),
        ("", "press()"),
        ("", "Careless()"),
        ("", "Careless(); time.sleep(60)"),
        ("", "Careless(); raise ImportError"),
    ],
)
def test_ctrl_c_ends_it_silently_with_nothing_changed(tmp_path, before, work):
    (out := tmp_path / "out.txt").write_text("old")
    script = SCRIPT.format(before=before, work=work)
    done = subprocess.run(
        [sys.executable, "-c", script, out], capture_output=True, cwd=ROOT, timeout=50, check=False
    )
    assert (done.returncode, done.stderr) == (130, b"")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_importing_the_package_leaves_a_scripts_ctrl_c_alone():
    script = (
        "import signal as s; before = s.getsignal(s.SIGINT)\n"
        "import drivetest; assert s.getsignal(s.SIGINT) is before"
    )
    subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=True)
