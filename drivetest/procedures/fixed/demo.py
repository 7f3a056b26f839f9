"""A simulated month of a fading HF signal, from the readings to the report."""

from datetime import datetime
from pathlib import Path

import numpy as np

from drivetest.common.language import _
from drivetest.common.progress import progress
from drivetest.procedures.point.simulated import NOISE_DBUVM, sky_wave_dbuvm
from drivetest.procedures.procedure import Demo
from drivetest.store.events import Event
from drivetest.store.folder import logging_to
from drivetest.store.info import RunInfo
from drivetest.store.streams import LEVELS
from drivetest.survey.calibration import Calibration
from drivetest.survey.model import Survey

FREQUENCY_HZ = 6_175_000
START = datetime.fromisoformat("2025-03-01T00:00+08:00")
DAYS, INTERVAL_S, DAY_S = 31, 2, 86_400
POWER_CUT_DAYS = (12.4, 13.8)


def _survey() -> Survey:
    return Survey.model_validate(
        {
            "procedure": "fixed",
            "timezone": "Asia/Shanghai",
            "channel": {"frequency": f"{FREQUENCY_HZ} Hz", "service": "hf", "threshold": 37},
            "fixed": {"rate": f"{1 / INTERVAL_S} Hz", "lat": 39.66, "lon": 116.25},
            "receiver": {"kind": "simulated"},
            "antenna": {"factor": 12, "height": "1.5 m", "polarisation": "vertical"},
            "cable": {"loss": 0.5},
            "transmitter": {"name": _("Simulated transmitter"), "lat": 34.5, "lon": 109.0},
            "record": {"place": _("Simulated station")},
        }
    )


def demo(out: Path) -> Demo:
    """The readings go into the journal a day at a time, since a logger would take minutes."""
    survey = _survey()
    correction_db = float(Calibration(survey, "dBuV").correction_db(FREQUENCY_HZ))
    info = RunInfo(
        source="log",
        survey=survey,
        unit="dBuV",
        calibrated=True,
        simulated=True,
        ambient={FREQUENCY_HZ: NOISE_DBUVM - correction_db},
    )
    with (
        logging_to(out / "run", info) as journal,
        progress(_("Simulating a month"), DAYS) as advance,
    ):
        for day in range(DAYS):
            elapsed_s = np.arange(day * DAY_S, (day + 1) * DAY_S, INTERVAL_S)
            cut_from_s, cut_to_s = np.multiply(POWER_CUT_DAYS, DAY_S)
            utc_s = (
                START.timestamp() + elapsed_s[(elapsed_s < cut_from_s) | (elapsed_s >= cut_to_s)]
            )
            records = np.zeros(len(utc_s), LEVELS.dtype)
            records["time_ns"] = utc_s.astype(np.int64) * 10**9
            records["frequency_hz"], records["lon"], records["lat"] = FREQUENCY_HZ, np.nan, np.nan
            fields_dbuvm = sky_wave_dbuvm(utc_s, FREQUENCY_HZ, utc_offset_s=8 * 3600)
            records["reading"] = np.round(fields_dbuvm - correction_db, 1)
            journal.append(LEVELS, records)
            journal.commit()
            advance(1)
        journal.event(Event("end", START.timestamp() + DAYS * DAY_S, {}))
    return Demo([out / "run"])
