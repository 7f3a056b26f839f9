"""Simulated drives whose true covered share is known, recorded as faulty loggers record them."""

import tomllib
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.ndimage import uniform_filter1d
from scipy.signal import lfilter

import drivetest
from tests.support.drives import BEIJING, START_UTC_S, Drive, logged_run

THRESHOLD_DBUVM = 54.0
UNDECIDED = 0.02  # a truth this near the required share may go either way
RAYLEIGH_MEAN_DB = -2.507  # of 10 lg of an exponential variable


@dataclass
class Road:
    """The local mean at each metre of a road that turns corners, and never meets itself."""

    frequency_mhz: int
    means_dbuvm: np.ndarray
    headings: np.ndarray
    required: float

    @classmethod
    def random(cls, rng):
        length_m, mhz = rng.integers(3000, 6000), int(rng.choice([100, 474, 900, 2600]))
        keep = np.exp(-1 / rng.uniform(40, 300))
        shadows = lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.normal(size=length_m + 1000))[
            1000:
        ]
        field = THRESHOLD_DBUVM + rng.uniform(-6, 24) + rng.uniform(4, 8) * shadows
        for _dead_spot in range(rng.choice([0, 0, 1, 2, 5])):
            start = rng.integers(-200, length_m)
            field[max(start, 0) : start + rng.integers(210, 700)] -= rng.uniform(15, 50)
        corners = np.searchsorted(np.cumsum(rng.uniform(200, 1500, 40)), np.arange(length_m))
        means = uniform_filter1d(field, round(40 * 299.79 / mhz), mode="nearest")
        return cls(mhz, means, corners % 2 * np.pi / 2, float(rng.choice([0.5, 0.7, 0.9, 0.95])))

    @property
    def share(self):
        return float(np.mean(self.means_dbuvm >= THRESHOLD_DBUVM))

    def at(self, distance_m):
        return np.interp(distance_m, np.arange(len(self.means_dbuvm)), self.means_dbuvm)

    def readings(self, distance_m, rng):
        fading_db = 10 * np.log10(rng.exponential(size=len(distance_m))) - RAYLEIGH_MEAN_DB
        return self.at(distance_m) + fading_db

    def degrees(self, distance_m):
        place = np.cumsum(np.exp(1j * self.headings))
        place = np.interp(distance_m, np.arange(len(place)), place)
        return BEIJING[0] + place.imag / 85_481, BEIJING[1] + place.real / 111_033

    def survey(self):
        return (
            f'[[channel]]\nfrequency = "{self.frequency_mhz} MHz"\nthreshold = {THRESHOLD_DBUVM}\n'
            f"[analysis]\nrequired_share = {self.required}\n"
        )


def drive_rows(road, rng, *, speed_follows=0, passes=1, dense=None):
    """A faultless file: a row at each mark, or by the clock. `mean` is the truth at each row."""
    metres = np.arange(len(road.means_dbuvm), dtype=float)
    weak = uniform_filter1d(1.0 * (road.means_dbuvm < THRESHOLD_DBUVM), 100)
    speeds_ms = (
        rng.uniform(8, 14)
        * (1 + 0.3 * np.sin(metres / 300))
        * 2.5 ** (speed_follows * (2 * weak - 1))
    )
    ways = [slice(None, None, (-1) ** number) for number in range(passes)]
    way_m, speeds_ms = (np.concatenate([each[way] for way in ways]) for each in (metres, speeds_ms))
    if passes > 1 and rng.random() < 0.5:  # it turns off on the way back
        cut = len(metres) + rng.integers(300, len(metres))
        way_m, speeds_ms = way_m[:cut], speeds_ms[:cut]
    times_s = np.cumsum(1 / speeds_ms)
    if dense if dense is not None else road.frequency_mhz < 2000 and rng.random() < 0.4:
        marks_m = np.arange(0, len(way_m) - 1, 0.8 * 299.792458 / road.frequency_mhz)
        t_s = np.interp(marks_m, np.arange(len(way_m)), times_s)
    else:
        t_s = np.arange(times_s[0], times_s[-1], rng.choice([1, 1, 0.2]))
    distance_m = np.interp(t_s, times_s, way_m)
    lon, lat = road.degrees(distance_m)
    return pd.DataFrame(
        {
            "time": pd.to_datetime(np.rint((START_UTC_S + t_s) * 1000), unit="ms", utc=True),
            "lat": lat.round(7),
            "lon": lon.round(7),
            "level_dbuvm": road.readings(distance_m, rng).round(1).astype(str),
            "mean": road.at(distance_m),
        }
    )


def where(rows, rng):
    """The rows that a fault strikes: by the local mean, by each reading, or by chance."""
    edge_dbuvm, kind = THRESHOLD_DBUVM + rng.uniform(-10, 6), rng.integers(6)
    levels = pd.to_numeric(rows["level_dbuvm"], errors="coerce").to_numpy()
    number = np.arange(len(rows)) / len(rows)
    start = rng.uniform(-0.2, 0.9)
    return [
        rows["mean"].to_numpy() < edge_dbuvm,
        rows["mean"].to_numpy() > edge_dbuvm + 10,
        levels < edge_dbuvm,
        levels > edge_dbuvm + 15,
        (number > start) & (number < start + rng.uniform(0.21, 0.6)),
        rng.random(len(rows)) < rng.uniform(0.02, 0.5),
    ][kind]


def blanks(rows, rng):
    rows.loc[where(rows, rng), "level_dbuvm"] = rng.choice(["", "-999"])
    return rows


def missing_rows(rows, rng):
    """But for the first and last seconds: a road that left no trace cannot be known."""
    since = rows["time"] - rows["time"].iloc[0]
    edge = pd.Timedelta(seconds=4)
    return rows[~where(rows, rng) | (since < edge) | (since > since.iloc[-1] - edge)]


def lost_fixes(rows, rng):
    rows.loc[where(rows, rng), ["lat", "lon"]] = rng.choice([np.nan, 0.0])
    return rows


def thinning(rows, rng):
    strong = rows["mean"].to_numpy() > THRESHOLD_DBUVM
    thinned = [strong, ~strong, strong | True][rng.integers(3)]
    return rows[~thinned | (np.arange(len(rows)) % rng.choice([2, 3, 5, 10]) == 0)]


def no_times(rows, rng):
    return rows.drop(columns="time")


def bounds(rows, rng, text=None):
    floor_dbuvm = round(THRESHOLD_DBUVM - rng.uniform(12, 30))
    levels = pd.to_numeric(rows["level_dbuvm"], errors="coerce")
    rows.loc[levels < floor_dbuvm, "level_dbuvm"] = f"<{floor_dbuvm}" if text is None else text
    return rows


def no_signal(rows, rng):
    return bounds(rows, rng, "")


SPOILERS = (blanks, missing_rows, lost_fixes, thinning)
SOUND = ("clean", "bounds", "no_signal", "speed", "twice")  # nothing is missing from these
KINDS = (*SOUND, *(f.__name__ for f in SPOILERS), "several", "receiver_down", "tunnel")


def logged(road, kind, rng, folder):
    """This logger's own run, with the receiver down or the fix lost."""
    road = replace(road, frequency_mhz=min(road.frequency_mhz, 900))
    speed_ms, length_m = 12.0, len(road.means_dbuvm) - 1
    drive = Drive(
        ((0, speed_ms), (length_m / speed_ms, speed_ms)),
        lambda distance_m: road.headings[np.minimum(distance_m.astype(int), length_m)],
    )
    middle_s = (np.argmin, np.argmax)[rng.integers(2)](road.means_dbuvm) / speed_ms
    outage = (max(middle_s - rng.uniform(5, 80), 5), max(middle_s, 5) + rng.uniform(5, 80))

    def spoil(records):
        readings = records["readings"]
        readings["reading"] = road.readings(readings["distance_m"], rng)
        if kind == "receiver_down":
            rows = pd.DataFrame({"level_dbuvm": np.nan, "mean": road.at(readings["distance_m"])})
            records["readings"] = readings[~where(rows, rng) | (readings["mark"] == 0)]

    return logged_run(
        folder / "run",
        drive,
        frequencies_mhz=(road.frequency_mhz,),
        gnss_hz=1,
        outage=outage if kind == "tunnel" else None,
        survey=tomllib.loads(road.survey()),
        spoil=spoil,
    )


def imported(road, kind, rng, folder):
    several = kind == "several"
    rows = drive_rows(
        road,
        rng,
        speed_follows=rng.choice([-1, 1]) * (kind == "speed" or (several and rng.random() < 0.4)),
        passes=2 if kind == "twice" or (several and rng.random() < 0.4) else 1,
    )
    named = {each.__name__: [each] for each in (*SPOILERS, bounds, no_signal)}
    some = [SPOILERS[n] for n in rng.choice(len(SPOILERS), 2, replace=False)]
    for spoil in [*some, *[no_times] * (rng.random() < 0.3)] if several else named.get(kind, []):
        rows = spoil(rows.copy(), rng)
    rows.drop(columns="mean").to_csv(folder / "drive.csv", index=False)
    (folder / "survey.toml").write_text(road.survey(), encoding="utf-8")
    flags = {"no_signal": True} if kind == "no_signal" else {}
    return drivetest.import_files(
        folder / "drive.csv", folder / "run", survey=folder / "survey.toml", **flags
    )


def judge(seed, folder: Path):
    """One drive: its kind, its road, its channel's figures, and how the verdict came out."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    road = Road.random(rng)
    record = logged if kind in ("receiver_down", "tunnel") else imported
    try:
        channels = drivetest.analyze(record(road, kind, rng, folder)).summary()["channels"]
    except drivetest.InputError:  # the fault left nothing to import
        channels = []
    figures = channels[0] if channels else {"verdict": None}
    if figures["verdict"] not in ("pass", "fail"):
        outcome = "inconclusive"
    elif (figures["verdict"] == "pass") == (road.share >= road.required):
        outcome = "right"
    else:
        outcome = "close" if abs(road.share - road.required) <= UNDECIDED else "wrong"
    return kind, road, figures, outcome
