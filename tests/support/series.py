"""Runs of levels at a point, built by hand, and Rayleigh fading made apart from the simulator's."""

from datetime import datetime

import numpy as np
import pandas as pd

from drivetest.store.folder import RunFolder, logging_to
from drivetest.store.info import RunInfo
from drivetest.store.streams import LEVELS, NO_TIME_NS
from drivetest.survey.model import Survey
from tests.support.verbs import analyze

FREQUENCY_HZ = 9_500_000


def seconds(text):
    return datetime.fromisoformat(text).timestamp()


def levels(fields, start="2026-03-01T00:00Z", step_s=1.0, *, frequency_hz=FREQUENCY_HZ, **more):
    """Records at an even rate. `more` holds other fields, and the label's meaning."""
    records = np.zeros(len(fields), LEVELS.dtype)
    records["reading"], records["frequency_hz"] = fields, frequency_hz
    records["time_ns"] = NO_TIME_NS
    if start:
        steps_ns = np.rint(np.arange(len(fields)) * step_s * 1e9).astype("i8")
        records["time_ns"] = round(seconds(start)) * 10**9 + steps_ns
    for name, default in (("lon", np.nan), ("lat", np.nan), ("flags", 0)):
        records[name] = more.pop(name, default)
    return records, more


def make_run(path, parts, *, procedure="fixed", unit="dBuV/m", **survey):
    survey = Survey.model_validate({"procedure": procedure, "timezone": "UTC", **survey})
    info = RunInfo(source="import", survey=survey, unit=unit, calibrated=unit != "dB")
    with logging_to(path, info) as writer:
        for records, meaning in parts:
            records["label"] = writer.label(meaning)
            writer.append(LEVELS, records)
            if len(records) > 5000:
                writer.commit()
    return RunFolder(path)


class Tables:
    """Analyses runs, and gives each table as an attribute."""

    def __init__(self, *runs):
        self._out = runs[0].path if len(runs) == 1 else runs[0].path.with_name("pooled")
        self.summary = analyze(runs, out=self._out)

    def __getattr__(self, name):
        return pd.read_parquet(self._out / f"{name}.parquet")


def rayleigh_db(count, doppler_per_reading, seed):
    """Clarke's spectrum by filtering Gaussian noise, around a median of 50 dB."""
    random = np.random.default_rng(seed)
    edges = (np.fft.fftfreq(count) + np.array([[-0.5], [0.5]]) / count) / doppler_per_reading
    low, high = np.arcsin(np.clip(edges, -1, 1))
    noise = random.normal(size=count) + 1j * random.normal(size=count)
    level_db = 20 * np.log10(np.abs(np.fft.ifft(noise * np.sqrt(high - low))))
    return level_db - np.median(level_db) + 50
