"""Of the cells given 70 % or 90 %, does that share truly reach the threshold?

Each town is the simulator's radio channel with a seed of its own, sampled every 0.8 λ with its
fading, and taken through analyze and map. The truth is the channel's own local mean at a random
place in the cell. One town holds few independent shadows, so the towns are counted together.
"""

import logging

import numpy as np
import pandas as pd

from benchmarks.measure import Figures, scratch
from drivetest.procedures.mobile.mapping.making import make_map
from tests.support.towns import town_run, true_share
from tests.support.verbs import analyze

TOWNS = 12
HALF_BAND = 0.025
TOLERANCE = 5


def main():
    logging.getLogger("drivetest").setLevel(logging.ERROR)
    found = []
    for seed in range(TOWNS):
        with scratch() as folder:
            run, channel = town_run(folder / "run", seed, length_m=16_000)
            summary = analyze(run).channels[0]
            for threshold_dbuvm in (summary.e50_dbuvm, summary.e90_dbuvm):
                info = make_map(run, threshold_dbuvm=threshold_dbuvm)
                found.append(true_share(run, info, channel, seed))
    cells = pd.concat(found)
    figures = Figures(f"Map probability: {TOWNS} simulated towns, two thresholds each")
    for percent in (10, 30, 50, 70, 90):
        given = cells[np.abs(cells["probability"] - percent / 100) <= HALF_BAND]
        figures.add(
            f"Truly reached, of {len(given):,} cells given {percent} %",
            100 * given["reached"].mean(), "%",
            at_least=percent - TOLERANCE, at_most=percent + TOLERANCE,
        )  # fmt: skip
    figures.finish()


if __name__ == "__main__":
    main()
