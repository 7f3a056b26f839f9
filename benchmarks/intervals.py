"""Does the 95 % interval for other roads hold the share of all a town's streets?

The towns are simulated as local means, and the required share is the true one. So any pass or
fail with 95 % confidence is a false one. Other seeds served to choose the method's constants.
"""

import numpy as np

from benchmarks.measure import Figures
from tests.support.shadows import Town, other_roads

TOWNS = 200
KINDS = {
    "8 dB over 50 m; 10 km": Town(3000, ((8, 50),), 10_000),
    "8 dB over 200 m; 10 km": Town(3000, ((8, 200),), 10_000),
    "8 dB over 300 m; 40 km": Town(10_000, ((8, 300),), 40_000, 120, share=0.95),
    "6 dB over 100 m, path loss; 15 km": Town(6000, ((6, 100),), 15_000, exponent=3.5),
    "5 dB over 50 m, 6 over 1 km; 10 km": Town(4000, ((5, 50), (6, 1000)), 10_000),
    "4 dB over 100 m, 7 over 3 km; 40 km": Town(16_000, ((4, 100), (7, 3000)), 40_000, 120),
    "5 dB over 80 m, 6 over 2 km; 10 km straight": Town(
        10_000, ((5, 80), (6, 2000)), 10_000, share=0.5, turning=0
    ),
    "6 dB over 50 m, 4 over 2.5 km; 10 km": Town(12_000, ((6, 50), (4, 2500)), 10_000, share=0.7),
    "4 dB over 50 m, 7 over 1 km; 3 km": Town(6000, ((4, 50), (7, 1000)), 3000),
    "4 dB over 100 m, 7 over 6 km; 40 km": Town(
        30_000, ((4, 100), (7, 6000)), 40_000, 120, share=0.95
    ),
}


def main():
    figures = Figures(f"The interval for other roads: {TOWNS} simulated towns of each kind")
    for number, (name, town) in enumerate(KINDS.items()):
        drives = [other_roads(town, [number, seed]) for seed in range(TOWNS)]
        share, low, high, confidence = np.transpose(drives)
        missed, sure = (town.share < low) | (high < town.share), confidence >= 0.95
        print(name)
        figures.add("Intervals given", 100 * np.isfinite(low).mean(), "%", at_least=90)
        figures.add("Intervals that miss", 100 * missed.mean(), "%", at_most=10, aim="5")
        figures.add("Sure passes", 100 * np.mean(sure & (share >= town.share)), "%", aim="5")
        figures.add("Sure fails", 100 * np.mean(sure & (share < town.share)), "%", aim="5")
        figures.add("Mean width", 100 * np.nanmean(high - low), "points")
    figures.finish()


if __name__ == "__main__":
    main()
