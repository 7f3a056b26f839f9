"""A day's site survey: 297,000 frequencies, 2 polarisations, 12 directions, 5 sweeps, 6 rounds.

The simulated run is written as the logger writes it, and takes about 0.9 GB of disk.
"""

import itertools

import numpy as np
import pandas as pd

from benchmarks.measure import Figures, drivetest, scratch
from drivetest.procedures.site.plan import steps_of
from drivetest.store.folder import JOURNAL, write_json
from drivetest.store.info import RunInfo
from drivetest.store.journal import Sweep
from drivetest.store.journal_writer import JournalWriter
from drivetest.survey.loading import load_survey

SURVEY = """
procedure = "site"
[antenna]
factor = 20.0
beamwidth = 60
[site]
limit = 70
"""
STEP_HZ, CARRIERS, START_NS = 10_000, 2000, 1_748_822_400 * 10**9


def write_run(folder):
    """Noise, and carriers that each come from one direction. Gives them, and the values' count."""
    (folder / "survey.toml").write_text(SURVEY, encoding="utf-8")
    survey, run, rng = load_survey(folder / "survey.toml"), folder / "run", np.random.default_rng(1)
    run.mkdir()
    carriers = pd.DataFrame(
        {
            "frequency_hz": 30_050_000 + 10 * STEP_HZ * rng.choice(29_000, CARRIERS, replace=False),
            "level_dbuv": rng.uniform(15, 55, CARRIERS),
            "azimuth_deg": 30.0 * rng.integers(12, size=CARRIERS),
        }
    )
    points = (carriers.frequency_hz.to_numpy() - 30_000_000) // STEP_HZ
    journal, values = JournalWriter(run / JOURNAL, bulk=True), 0
    settings = {"directions": 12, "bandwidth_hz": 10e3, "detector": "peak"}
    for number, step in itertools.product(range(6), steps_of(survey)):
        loss_db = 15 * (carriers.azimuth_deg != step.azimuth_deg)
        for sweep in range(5):
            levels = rng.standard_normal(297_001, np.float32) - 8
            levels[points] = carriers.level_dbuv - loss_db
            aim = {"antenna": 0, "polarisation": step.polarisation, "azimuth": step.azimuth_deg}
            label = journal.label({"round": number + 1, "sweep": sweep + 1} | aim | settings)
            for low_hz, high_hz in step.parts_hz:
                first, last = ((hz - 30_000_000) // STEP_HZ for hz in (low_hz, high_hz))
                time_ns = START_NS + number * 4 * 3600 * 10**9
                journal.sweep(Sweep(time_ns, low_hz, STEP_HZ, levels[first : last + 1], label))
            values += len(levels)
        journal.commit()
    journal.close()
    info = RunInfo(source="log", survey=survey, unit="dBuV", calibrated=True, simulated=True)
    write_json(run / "run.json", info)
    return carriers, values


def main():
    figures = Figures("A day's site survey (simulated)")
    with scratch() as folder:
        carriers, values = write_run(folder)
        figures.add("values", values / 1e6, "M", at_least=213.8)
        steps = {
            "analyze": drivetest("analyze", folder / "run"),
            "report .html": drivetest("report", folder / "run", "--out", folder / "r.html"),
            "report .xlsx": drivetest("report", folder / "run", "--out", folder / "r.xlsx"),
        }
        for name, step in steps.items():
            figures.add(name, step.seconds, "s")
            figures.add(f"{name}: peak memory", step.peak_mib, "MiB", at_most=1024)
        figures.add("all three", sum(step.seconds for step in steps.values()), "s", at_most=120)
        figures.add("size of the page", (folder / "r.html").stat().st_size / 1e6, "MB")
        signals = pd.read_parquet(folder / "run" / "signals.parquet")
    found = signals.merge(carriers, on=["frequency_hz", "azimuth_deg"])
    right = (found.max_dbuvm - 20 - found.level_dbuv).abs() < 0.01
    figures.add("carriers at their level and direction", right.sum(), at_least=2 * CARRIERS)
    figures.add("signals that are not there", len(signals) - right.sum(), at_most=0)
    figures.finish()


if __name__ == "__main__":
    main()
