"""A large drive through import and analyze, against a pandas script and against Arrow's copy.

--rows sets the smaller size; the larger is ten times that, and needs about 9 GB of disk.
"""

import argparse
import shutil
import sys

import pyarrow.parquet as pq

from benchmarks.drive_data import ANTENNA, write_csv, write_logged
from benchmarks.drive_rivals import THRESHOLD_DBUVM
from benchmarks.measure import Figures, drivetest, measure, scratch

MOST_MIB = 700


def analysed(run, rows):
    done = drivetest("analyze", run, "--threshold", THRESHOLD_DBUVM)
    if pq.read_metadata(run / "samples.parquet").num_rows != rows:
        sys.exit("samples.parquet has lost rows")
    shutil.rmtree(run)
    return done


def imported(figures, folder, rows, rivals=()):
    """Seconds and MiB of import and analyze together, and each rival's figures."""
    csv, run = folder / "drive.csv", folder / "run"
    write_csv(csv, rows)
    others = [
        measure(sys.executable, "-m", "benchmarks.drive_rivals", r, csv, folder) for r in rivals
    ]
    antenna = ("--antenna-factor", ANTENNA["factor"], "--height", ANTENNA["height"])
    steps = {"import": drivetest("import", csv, "--out", run, *antenna)}
    csv.unlink()
    steps["analyze"] = analysed(run, rows)
    for name, step in [*steps.items(), *zip(rivals, others, strict=True)]:
        show(figures, f"{rows:,} rows: {name}", step)
    total = sum(step.seconds for step in steps.values()), max(s.peak_mib for s in steps.values())
    return total, others


def logged(figures, folder, rows):
    write_logged(folder / "run", rows)
    done = analysed(folder / "run", rows)
    show(figures, f"{rows:,} logged readings: analyze", done)
    return done.seconds, done.peak_mib


def show(figures, name, step):
    figures.add(name, step.seconds, "s")
    figures.add(f"{name}, processor time", step.cpu_s, "s")
    figures.add(f"{name}, memory", step.peak_mib, "MiB")


def scaling(figures, name, small, large):
    figures.add(f"{name}, ten times the size: time", large[0] / small[0], "×", at_most=12)
    figures.add(f"{name}, ten times the size: memory", large[1] / small[1], "×", at_most=1.5)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=5_000_000)
    parser.add_argument("--only", choices=["speed", "csv", "journal"])
    asked = parser.parse_args()
    figures = Figures("Import and analysis of a simulated drive at 900 MHz")
    with scratch() as folder:
        if asked.only != "journal":
            small, (script, floor) = imported(figures, folder, asked.rows, ("script", "floor"))
            figures.add("Time against the script's", small[0] / script.seconds, "×", at_most=0.5)
            figures.add("Time against the floor's", small[0] / floor.seconds, "×", aim="2")
            figures.add("Peak memory", small[1], "MiB", at_most=MOST_MIB)
        if asked.only in (None, "csv"):
            scaling(figures, "CSV", small, imported(figures, folder, 10 * asked.rows)[0])
        if asked.only in (None, "journal"):
            sizes = (logged(figures, folder, rows) for rows in (asked.rows, 10 * asked.rows))
            scaling(figures, "Journal", *sizes)
    figures.finish()


if __name__ == "__main__":
    main()
