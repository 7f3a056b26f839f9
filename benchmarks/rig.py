"""Every scenario of the real-time test rig in ../shared/rig, as one table.

python -m benchmarks.rig [--ordinary] [SCENARIO ...]. Run it as root, so that the rig's devices
get real-time priority. With --ordinary the logger is refused it, as an ordinary user is.
"""

import re
import shlex
import shutil
import subprocess
import sys

from tests.support.needs import SHARED

RIG = SHARED / "rig"
COLUMNS = {
    "taken": "taken",
    "valid_share": "valid",
    "spacing_within_10pc": "spacing",
    "bin_length_within_5pc": "length",
    "position_p95_m": "place m",
    "time_error_max_s": "time s",
    "lost_at_end_s": "lost s",
}
DRIVETEST = (sys.executable, "-m", "drivetest")
ORDINARY = ("setpriv", "--bounding-set=-sys_nice", "--inh-caps=-sys_nice", *DRIVETEST)


def drive(scenario, command=DRIVETEST):
    """The figures that the scenario bounds, and the rig's verdict."""
    arguments = [
        RIG / "rig.py",
        RIG / "scenarios" / f"{scenario}.toml",
        "--command",
        shlex.join(command),
    ]
    done = subprocess.run(
        [sys.executable, "-B", *arguments], capture_output=True, text=True, check=False
    )
    if done.returncode == 0:  # a run that fell short is kept, to be looked at
        shutil.rmtree(re.search(r"^files: (.*)", done.stdout, re.MULTILINE)[1])
    figures = {
        name: float(value)
        for name, value in re.findall(r"^(\w+) +(\S+) +\[", done.stdout, re.MULTILINE)
    }
    return figures, (done.stdout or done.stderr).splitlines()[-1].removeprefix(f"{scenario}: ")


def main(arguments):
    command = ORDINARY if "--ordinary" in arguments else DRIVETEST
    scenarios = [name for name in arguments if name != "--ordinary"]
    if not RIG.is_dir():
        sys.exit("../shared/rig is missing")
    print(f"{'scenario':<17}" + "".join(f"{title:>9}" for title in COLUMNS.values()), flush=True)
    verdicts = []
    for scenario in scenarios or sorted(path.stem for path in (RIG / "scenarios").glob("*.toml")):
        figures, verdict = drive(scenario, command)
        cells = (f"{figures[name]:9.3f}" if name in figures else " " * 9 for name in COLUMNS)
        print(f"{scenario:<17}{''.join(cells)}  {verdict}", flush=True)
        verdicts.append(verdict)
    sys.exit(0 if set(verdicts) == {"holds"} else 1)


if __name__ == "__main__":
    main(sys.argv[1:])
