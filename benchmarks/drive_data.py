"""Large simulated drives for the benchmarks: a CSV file, and a logger's run folder."""

import numpy as np
import pyarrow as pa
import pyarrow.csv

from drivetest.store.events import Event
from drivetest.store.streams import FIXES, MOTION, READINGS
from tests.support.drives import BEIJING, SPACING_900_M, START_UTC_S, packed, start_run

SPEED_MS = 14.0
CSV_RATE_HZ = 50  # at that speed, a row at about each mark of 900 MHz
CHUNK = 1_000_000
FIRST_RADIUS_M, STREETS_APART_M = 500.0, 150.0
ANTENNA = {"factor": 18.0, "height": "6 m"}


def place(distance_m):
    """Longitude and latitude on a spiral, so that no road is driven twice."""
    radius_m = np.sqrt(FIRST_RADIUS_M**2 + distance_m * STREETS_APART_M / np.pi)
    angle = 2 * np.pi * radius_m / STREETS_APART_M
    east_m, north_m = radius_m * np.cos(angle), radius_m * np.sin(angle)
    return BEIJING[0] + east_m / 85_481, BEIJING[1] + north_m / 111_033


def level_dbm(distance_m, rng):
    shadowing_db = 6 * np.sin(distance_m / 47) + 5 * np.sin(distance_m / 173)
    return -75 + shadowing_db + 10 * np.log10(rng.exponential(size=len(distance_m)))


def write_csv(path, rows):
    """Each row has a position of its own, which is the most work."""
    rng = np.random.default_rng(1)
    with path.open("wb") as file:
        file.write(b"time,lat,lon,frequency_mhz,level_dbm\n")
        for start in range(0, rows, CHUNK):
            t_s = np.arange(start, min(start + CHUNK, rows)) / CSV_RATE_HZ
            lon, lat = place(t_s * SPEED_MS)
            time_ms = np.rint((START_UTC_S + t_s) * 1000).astype("i8")
            columns = {
                "time": pa.array(time_ms, pa.timestamp("ms", tz="UTC")),
                "lat": lat.round(7),
                "lon": lon.round(7),
                "frequency_mhz": np.full(len(t_s), 900),
                "level_dbm": level_dbm(t_s * SPEED_MS, rng).round(2),
            }
            options = pyarrow.csv.WriteOptions(include_header=False)
            pyarrow.csv.write_csv(pa.table(columns), file, options)


def write_logged(path, readings):
    """900 MHz, with ten fixes and ten records of motion a second."""
    survey = {"channel": {"frequency": "900 MHz"}, "gnss": {"port": "COM3"}, "antenna": ANTENNA}
    writer, rng = start_run(path, "log", survey, "dBm", simulated=True), np.random.default_rng(1)
    writer.event(Event("start", START_UTC_S, {"stretch": 0}, 0.0))
    for start in range(0, readings, CHUNK // 10):
        mark = np.arange(start, min(start + CHUNK // 10, readings))
        at_m = mark * SPACING_900_M
        taken = {"t_s": at_m / SPEED_MS, "distance_m": at_m, "reading": level_dbm(at_m, rng)}
        writer.append(READINGS, packed(READINGS, len(mark), frequency_hz=9e8, mark=mark, **taken))
        tenths = np.ceil(np.array([start, mark[-1] + 1]) * SPACING_900_M / SPEED_MS * 10)
        t_s = np.arange(*tenths) / 10
        lon, lat = place(t_s * SPEED_MS)
        both = {"count": len(t_s), "t_s": t_s, "speed_ms": SPEED_MS}
        writer.append(FIXES, packed(FIXES, utc_s=START_UTC_S + t_s, lon=lon, lat=lat, **both))
        reckoned = {"distance_m": t_s * SPEED_MS, "speed_t_s": t_s, "limit_ms": 26.0}
        writer.append(MOTION, packed(MOTION, **reckoned, **both))
        writer.commit()
    writer.close()
