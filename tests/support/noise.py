"""Noise surveys whose right answers are worked out here, without the product's formulas."""

import json
import math
from dataclasses import dataclass, field
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from pyproj import Transformer

from drivetest.store.folder import logging_to
from drivetest.store.info import RunInfo
from drivetest.store.streams import LEVELS, NO_TIME_NS
from drivetest.survey.model import Survey
from drivetest.survey.validation import validate
from tests.support.verbs import analyze

SEVEN_MHZ = (0.5, 5, 45, 150, 450, 800, 900)
FOUR_MHZ = (5, 45, 150, 450)
# The centre of the 1 km square E20447N4419, in EPSG:4498.
CENTRE_M = (20_447_500, 4_419_500)
_FROM_GRID = Transformer.from_crs(4498, 4490, always_xy=True)


def survey_of(noise=None, **keys):
    """K_a is 12 dB and b_m 10 kHz, unless a key says otherwise. None removes a key."""
    section = {k: v for k, v in ({"bandwidth": "10 kHz"} | (noise or {})).items() if v is not None}
    content = {
        "procedure": "noise",
        "timezone": "Asia/Shanghai",
        "antenna": {"factor": 10.0, "height": "3 m"},
        "cable": {"loss": 2.0},
        "noise": section,
    }
    return validate(Survey, content | keys, origin="survey.toml")


def level_dbuv(fa_db, mhz):
    """Formula (4) backwards, for K_a 12 dB and b_m 10 kHz."""
    return np.asarray(fa_db, dtype=float) - 12 + 40 + 20 * math.log10(mhz) - 95.5


def local_s(hour, day=2):
    return datetime(2025, 6, day, tzinfo=ZoneInfo("Asia/Shanghai")).timestamp() + hour * 3600


def place(east_m=0, north_m=0):
    """Longitude and latitude, so far from CENTRE_M."""
    return _FROM_GRID.transform(CENTRE_M[0] + east_m, CENTRE_M[1] + north_m)


def box(west_m, south_m, east_m, north_m):
    corners = [(west_m, south_m), (east_m, south_m), (east_m, north_m), (west_m, north_m)]
    return {"type": "Polygon", "coordinates": [[place(*c) for c in (*corners, corners[0])]]}


def write_layer(path, *features):
    """Each feature is its geometry and its properties."""
    listed = [{"type": "Feature", "geometry": g, "properties": p} for g, p in features]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": listed}), encoding="utf-8")
    return str(path)


@dataclass
class Record:
    """Readings at 2 Hz. `fa_db` is one level for 8 minutes, or a level for each reading."""

    point: str = "P"
    mhz: float = 45
    fa_db: object = 40.0
    area: str = "residential"
    hour: float | None = 9.0
    day: int = 2
    at: tuple = (math.nan, math.nan)
    rate_hz: float = 2.0
    readings: object = None  # as the instrument gave them, in place of fa_db
    flags: int = 0
    label: dict = field(default_factory=dict)

    def levels(self):
        if self.readings is not None:
            return np.asarray(self.readings, dtype=float)
        ripple_db = np.resize([-0.01, 0.01], 960) if np.ndim(self.fa_db) == 0 else 0
        return level_dbuv(self.fa_db + ripple_db, self.mhz)


def on_line(point, intercept_db, slope_db, mhz=FOUR_MHZ, hour=9.0, **keys):
    """A point's frequencies, one after another."""
    return [
        Record(point, f, intercept_db + slope_db * math.log10(f), hour=hour + n * 0.15, **keys)
        for n, f in enumerate(mhz)
    ]


def stored_run(path, records, survey=None, unit="dBuV", sweeps=()):
    info = RunInfo(
        source="import", survey=survey or survey_of(), unit=unit, calibrated=unit != "dB"
    )
    with logging_to(path, info) as journal:
        for record in records:
            levels = record.levels()
            rows = np.zeros(len(levels), LEVELS.dtype)
            rows["time_ns"] = NO_TIME_NS
            if record.hour is not None:
                start_ns = round(local_s(record.hour, record.day)) * 10**9
                rows["time_ns"] = start_ns + np.arange(len(rows)) * round(1e9 / record.rate_hz)
            rows["frequency_hz"], rows["reading"] = round(record.mhz * 1e6), levels
            (rows["lon"], rows["lat"]), rows["flags"] = record.at, record.flags
            names = {"point": record.point, "area": record.area}
            rows["label"] = journal.label({k: v for k, v in names.items() if v} | record.label)
            journal.append(LEVELS, rows)
        for sweep in sweeps:
            journal.sweep(sweep)
    return path


class Analysed:
    def __init__(self, runs, out=None, **options):
        self.summary = analyze(runs, out=out, **options)
        self.folder = out or runs
        self.noise, self.regressions = self.table("noise"), self.table("regressions")
        self.text = "\n".join([*self.summary.lines, *self.summary.warnings])

    def table(self, name):
        return pd.read_parquet(self.folder / f"{name}.parquet")

    def point(self, name):
        return self.noise[self.noise.point == name]

    def line(self, area, percent=50):
        table = self.regressions
        (row,) = table[(table.area == area) & (table.percent == percent)].itertuples()
        return row.intercept_db, row.slope_db
