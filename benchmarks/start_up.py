"""How soon the quick commands answer, and how long each demo takes."""

import subprocess
import sys
import timeit
from functools import partial
from statistics import median

from benchmarks.measure import Figures, drivetest, scratch
from drivetest.common.files import shipped
from drivetest.procedures import PROCEDURES


def median_s(*arguments):
    command = [sys.executable, "-m", "drivetest", *arguments]
    run = partial(subprocess.run, command, check=True, stdout=subprocess.DEVNULL)
    return median(timeit.repeat(run, number=1, repeat=11))


def main():
    figures = Figures("Whole commands")
    figures.add("--help, median of 11", median_s("--help"), "s", at_most=0.5)
    survey = shipped("sample_routes") / "mobile.toml"
    figures.add("plan, with two tables, median of 11", median_s("plan", survey), "s", at_most=0.5)
    for procedure in PROCEDURES:
        with scratch() as folder:
            demo = drivetest("demo", "--procedure", procedure, "--out", folder / "run")
        figures.add(f"demo --procedure {procedure}", demo.seconds, "s", at_most=30)
    figures.finish()


if __name__ == "__main__":
    main()
