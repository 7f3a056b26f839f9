"""100,000 local means become a map of 500,000 cells, and the map becomes layers."""

import json

import numpy as np

from benchmarks.measure import Figures, drivetest, scratch
from tests.support.drives import BIN_900_M, degrees, imported_run

BINS, CELLS = 100_000, 500_000
STREET_M, STREETS_APART_M = 18_000, 240


def streets():
    """Up one street and down the next, with a simulated reading in each bin."""
    distance_m = np.arange(BINS + 100) * BIN_900_M
    street, along_m = np.divmod(distance_m, STREET_M + STREETS_APART_M)
    north_m = np.minimum(along_m, STREET_M)
    east_m = street * STREETS_APART_M + along_m - north_m
    north_m = np.where(street % 2, STREET_M - north_m, north_m)
    random = np.random.default_rng(1)
    level = 150 - 25 * np.log10(np.hypot(east_m - 9000, north_m - 9000) + 50)
    for _wave in range(200):
        east, north = random.normal(size=2) / abs(random.normal()) / 120
        level += 0.6 * np.cos(east * east_m + north * north_m + random.uniform(0, 7))
    return *degrees(east_m, north_m), level + random.normal(0, 1, len(level))


def main():
    figures = Figures("Map speed")
    with scratch() as folder:
        run = imported_run(folder / "run", *streets(), simulated=True)
        drivetest("analyze", run)
        made = drivetest("map", run, "--threshold", 55, "--cell", "25m", "--json")
        (channel,) = json.loads(made.out)["channels"]
        figures.add("Local means", channel["bins"], at_least=BINS)
        figures.add("Cells", channel["cells"], at_least=CELLS)
        figures.add("map: time", made.seconds, "s", at_most=60)
        figures.add("map: processor time", made.cpu_s, "s")
        figures.add("map: peak memory", made.peak_mib, "MiB", at_most=1024)
        for ending in ("gpkg", "tif", "kmz"):
            exported = drivetest("export", run, "--out", folder / f"layers.{ending}")
            figures.add(f"export .{ending}: time", exported.seconds, "s")
            figures.add(f"export .{ending}: peak memory", exported.peak_mib, "MiB")
    figures.finish()


if __name__ == "__main__":
    main()
