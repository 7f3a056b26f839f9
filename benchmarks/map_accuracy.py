"""The map against inverse-distance weighting and PyKrige, on four real drives.

Readings are averaged over squares of 40 λ. Blocks of 100 m are dealt into five folds, and each
fold is predicted from the others. Every method gets the same means and fits itself anew to each
fold. A second pass gives drivetest the raw rows instead, through import, analyze and map --at.
"""

import logging

import numpy as np
import pandas as pd
from pykrige.ok import OrdinaryKriging
from scipy.spatial import KDTree
from threadpoolctl import threadpool_limits

from benchmarks.measure import Figures, scratch
from drivetest.formats.crs import LocalPlane
from drivetest.method.mobile import bin_length_m
from drivetest.procedures.mobile.mapping.covariance import Sites, distinct_sites
from drivetest.procedures.mobile.mapping.kriging import fit_model
from drivetest.procedures.mobile.mapping.making import make_map
from tests.support.needs import SHARED
from tests.support.verbs import analyze, import_files

DRIVES = {
    "768 MHz": ("cloudrf-768mhz.csv", 768, ("rlon", "rlat", "measured")),
    "415 MHz": ("cloudrf-survey-415mhz.csv", 415, ("longitude", "latitude", "received_power")),
    "honors": ("powder-462mhz-honors.csv", 462.7, ("lon", "lat", "rss")),
    "bes": ("powder-462mhz-bes.csv", 462.7, ("lon", "lat", "rss")),
}
BLOCK_M, FOLDS, DEALS = 100, 5, 3
Z_90 = 1.645


class Drive:
    def __init__(self, file, frequency_mhz, columns):
        names = dict(zip(columns, ("lon", "lat", "level"), strict=True))
        self.rows = pd.read_csv(SHARED / "data" / "drives" / file).rename(columns=names)
        self.frequency_mhz, self.bin_m = frequency_mhz, bin_length_m(frequency_mhz * 1e6)
        lon, lat = self.rows["lon"], self.rows["lat"]
        east_m, north_m = LocalPlane.around(lon, lat).to_metres(lon, lat)
        placed = self.rows[["lon", "lat", "level"]].assign(east_m=east_m, north_m=north_m)
        squares = placed.groupby([east_m // self.bin_m, north_m // self.bin_m])
        self.square_of_row = squares.ngroup().to_numpy()
        self.means = squares.mean().assign(samples=squares.size()).reset_index(drop=True)

    def folds(self, deal):
        """For each fold, which means are left out."""
        block = self.means.groupby([self.means[axis] // BLOCK_M for axis in ("east_m", "north_m")])
        fold = np.random.default_rng(deal).permutation(block.ngroups)[block.ngroup()] % FOLDS
        return [fold == number for number in range(FOLDS)]


def places_m(means):
    return means[["east_m", "north_m"]].to_numpy()


def ours(drive, out):
    known = drive.means[~out]
    sites = Sites(places_m(known), known["level"].to_numpy(), known["samples"].to_numpy(float))
    model = fit_model(distinct_sites(sites, drive.bin_m), drive.bin_m)
    return model.predict(places_m(drive.means[out]))


def inverse_distance(drive, out):
    known = drive.means[~out]
    distance_m, nearest = KDTree(places_m(known)).query(places_m(drive.means[out]), 12)
    level = np.average(known["level"].to_numpy()[nearest], axis=1, weights=distance_m**-2)
    return level, np.full(len(level), np.nan)


def pykrige(drive, out):
    known = drive.means[~out]
    fitted = OrdinaryKriging(
        *places_m(known).T, known["level"], variogram_model="exponential", nlags=20, weight=True
    )
    level, variance = fitted.execute("points", *places_m(drive.means[out]).T)
    return np.asarray(level), np.sqrt(np.asarray(variance))


def through_commands(drive, out):
    with scratch() as folder:
        drive.rows[~out[drive.square_of_row]].to_csv(folder / "rows.csv", index=False)
        drive.means[out][["lat", "lon"]].to_csv(folder / "places.csv", index=False)
        run, frequency = folder / "run", f"{drive.frequency_mhz}MHz"
        import_files([folder / "rows.csv"], run, frequency=frequency, level="level", unit="dB")
        analyze(run)
        make_map(run, cell_m=500, at=folder / "places.csv")
        places = pd.read_parquet(run / "places.parquet")
    return places["field_dbuvm"].to_numpy(), places["sigma_db"].to_numpy()


def trial(method, drive):
    """The error and the stated sigma of every left-out mean."""
    found = []
    for out in (out for deal in range(DEALS) for out in drive.folds(deal)):
        level, sigma_db = method(drive, out)
        found.append((level - drive.means["level"].to_numpy()[out], sigma_db))
    return np.concatenate(found, axis=1)


def rmse_db(error_db):
    return np.sqrt(np.mean(error_db**2))


def main():
    logging.getLogger("drivetest").setLevel(logging.ERROR)
    figures = Figures(f"Map accuracy: {FOLDS} folds of {BLOCK_M} m blocks, dealt {DEALS} times")
    ways = {"same means": ours, "raw rows": through_commands}
    ratios = {way: [] for way in ways}
    for name, source in DRIVES.items():
        drive = Drive(*source)
        rivals = {"IDW": trial(inverse_distance, drive)[0], "PyKrige": trial(pykrige, drive)[0]}
        for rival, error_db in rivals.items():
            figures.add(f"{name}: RMSE of {rival}", rmse_db(error_db), "dB")
        for way, method in ways.items():
            error_db, sigma_db = trial(method, drive)
            given = np.isfinite(error_db)  # a place too far from the data gets no prediction
            ours_db = rmse_db(error_db[given])
            ratios[way].append(100 * ours_db / min(rmse_db(e[given]) for e in rivals.values()))
            within = 100 * np.mean(np.abs(error_db[given]) <= Z_90 * sigma_db[given])
            title = f"{name}, {way}:"
            if not given.all():
                figures.add(f"{title} places predicted", 100 * given.mean(), "%")
            figures.add(f"{title} RMSE", ours_db, "dB")
            figures.add(f"{title} of the better rival's", ratios[way][-1], "%", at_most=105)
            figures.add(f"{title} inside the 90 % interval", within, "%", at_least=86, at_most=94)
    for way, found in ratios.items():
        figures.add(f"Mean, {way}: of the better rival's", np.mean(found), "%", at_most=100, aim=97)
    figures.finish()


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
