"""Small simulated drives, written straight into run folders.

    run = logged_run(tmp_path / "run", outage=(20, 28), notes=[(5, "bridge", "steel")])
    run = imported_run(tmp_path / "run", lon, lat, levels)
    analyze(run); table(run, "local_means")

Levels are in dBµV/m with no antenna, unless `unit` and `survey` (a dict, as in TOML) say otherwise.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pyproj import Proj

from drivetest.method.flags import Flag
from drivetest.store.events import Event
from drivetest.store.folder import INFO, JOURNAL, write_json
from drivetest.store.info import RunInfo
from drivetest.store.journal_writer import JournalWriter
from drivetest.store.streams import FIXES, LEVELS, MOTION, NO_TIME_NS, READINGS
from drivetest.survey.calibration import Calibration
from drivetest.survey.model import Survey

BEIJING = (116.33, 39.93)
START_UTC_S = 1_718_446_500.0  # 2024-06-15 10:15:00
SPACING_900_M = 0.8 * 299.792458 / 900
BIN_900_M = 50 * SPACING_900_M


def _plane(origin):
    return Proj(proj="aeqd", lon_0=origin[0], lat_0=origin[1], datum="WGS84")


def degrees(east_m, north_m=0.0, origin=BEIJING):
    """Longitudes and latitudes of places given in metres."""
    east_m, north_m = np.broadcast_arrays(np.asarray(east_m, float), np.asarray(north_m, float))
    return tuple(
        np.array(axis) for axis in _plane(origin)(list(east_m), list(north_m), inverse=True)
    )


def metres(lon, lat, origin=BEIJING):
    return tuple(np.array(axis) for axis in _plane(origin)(list(lon), list(lat)))


def table(run, name):
    return pd.read_parquet(run / f"{name}.parquet")


def packed(stream, count, **fields):
    records = np.zeros(count, stream.dtype)
    for name, values in fields.items():
        records[name] = values
    return records


def start_run(path, source, survey, unit, **info):
    """Write run.json, and give the journal's writer."""
    survey = Survey.model_validate(survey)
    calibrated = Calibration(survey, unit).calibrated
    path.mkdir(parents=True)
    write_json(
        path / INFO, RunInfo(source=source, survey=survey, unit=unit, calibrated=calibrated, **info)
    )
    return JournalWriter(path / JOURNAL, bulk=True)


def append_in_blocks(writer, stream, records):
    """Several blocks, as a logger leaves them, so that a small batch is really small."""
    for block in np.array_split(records, min(1 + len(records) // 8, 40)):
        writer.append(stream, np.ascontiguousarray(block))
        writer.commit()


@dataclass
class Drive:
    """A vehicle that follows (seconds, m/s) points. `heading` maps metres driven to radians."""

    speeds: tuple = ((0, 15), (60, 15))
    heading: object = lambda distance_m: np.full(len(distance_m), np.pi / 2)
    origin: tuple = BEIJING

    def __post_init__(self):
        self.duration_s = self.speeds[-1][0]
        self._t_s = np.linspace(0, self.duration_s, round(self.duration_s * 200) + 1)
        steps_m = self.speed_ms((self._t_s[1:] + self._t_s[:-1]) / 2) * np.diff(self._t_s)
        self._distance_m = np.append(0, np.cumsum(steps_m))
        heading = self.heading(self._distance_m[:-1] + steps_m / 2)
        self._place_m = np.append(0, np.cumsum(steps_m * (np.sin(heading) + 1j * np.cos(heading))))

    def speed_ms(self, t_s):
        return np.interp(t_s, *np.transpose(self.speeds))

    def distance_m(self, t_s):
        return np.interp(t_s, self._t_s, self._distance_m)

    def time_s(self, distance_m):
        return np.interp(distance_m, self._distance_m, self._t_s)

    def place_m(self, distance_m):
        """East and north of the origin."""
        place_m = np.interp(distance_m, self._distance_m, self._place_m)
        return place_m.real, place_m.imag


def round_the_block(side_m=300):
    """A heading that spirals outward along a grid of streets, which gives a map something to do."""
    corners_m = np.cumsum(np.repeat(np.arange(1, 200), 2)) * side_m / 2
    return lambda distance_m: np.searchsorted(corners_m, distance_m) * np.pi / 2


def shadowed(east_m, north_m, frequency_hz):
    """A smooth field of about 60 dBµV/m, with a little scatter from reading to reading."""
    scatter = np.random.default_rng(frequency_hz).normal(0, 2, len(east_m))
    return 60 + 8 * np.sin(east_m / 130) + 6 * np.cos(north_m / 90) + scatter


def drive_records(drive, frequencies_hz, level, *, gnss_hz, outage, odometer, limit_ms, phase_m):
    """A faultless logger's READINGS, FIXES and MOTION, as arrays that a test may then spoil."""
    from_s, to_s = outage or (np.inf, np.inf)

    def lost(t_s):
        return (t_s > from_s) & (t_s < to_s)

    t_s = np.arange(0, drive.duration_s + 1e-9, 1 / gnss_hz) if gnss_hz else np.empty(0)
    t_s = t_s[~lost(t_s)]
    lon, lat = degrees(*drive.place_m(drive.distance_m(t_s)), drive.origin)
    fixes = packed(
        FIXES,
        len(t_s),
        t_s=t_s,
        utc_s=START_UTC_S + t_s,
        lon=lon,
        lat=lat,
        speed_ms=drive.speed_ms(t_s),
        hdop=0.8,
        satellites=12,
        quality=1,
    )

    t_s = np.arange(0, drive.duration_s + 1e-9, 0.1)
    speed_ms, blind = drive.speed_ms(t_s), lost(t_s) & (not odometer)
    flags = np.where(lost(t_s), Flag.ODOMETER if odometer else Flag.DISTANCE, 0)
    motion = packed(
        MOTION,
        len(t_s),
        t_s=t_s,
        distance_m=drive.distance_m(np.where(blind, from_s, t_s)),
        speed_t_s=t_s,
        speed_ms=np.where(blind, np.nan, speed_ms),
        limit_ms=limit_ms,
        flags=flags,
    )

    parts = []
    for hz in frequencies_hz:
        spacing_m = 0.8 * 299_792_458 / hz
        distance_m = np.arange(phase_m.get(hz, 0), drive.distance_m(drive.duration_s), spacing_m)
        t_s = drive.time_s(distance_m)
        readings = packed(
            READINGS,
            len(t_s),
            t_s=t_s,
            frequency_hz=hz,
            mark=np.arange(len(t_s)),
            distance_m=distance_m,
            reading=level(*drive.place_m(distance_m), hz),
        )
        parts.append(readings if odometer else readings[~lost(t_s)])
    readings = np.concatenate(parts)
    return {"readings": readings[readings["t_s"].argsort()], "fixes": fixes, "motion": motion}


def logged_run(
    path,
    drive=None,
    *,
    frequencies_mhz=(900,),
    level=shadowed,
    gnss_hz=10,
    outage=None,
    odometer=False,
    limit_ms=30.0,
    notes=(),
    survey=None,
    unit="dBuV/m",
    spoil=None,
    **info,
):
    """`outage` is (from_s, to_s) without a fix, `notes` are (t_s, kind, text), and `gnss_hz=0`
    is no GNSS. `spoil` may change the dict of `drive_records`; `info` goes into run.json."""
    drive, frequencies_hz = drive or Drive(), [round(mhz * 1e6) for mhz in frequencies_mhz]
    settings = {"channel": [{"frequency": f"{mhz} MHz"} for mhz in frequencies_mhz]}
    settings |= {"gnss": {"port": "COM3"}} if gnss_hz else {}
    settings |= {"odometer": {"port": "COM4", "pulses_per_km": 4000}} if odometer else {}
    records = drive_records(
        drive,
        frequencies_hz,
        level,
        gnss_hz=gnss_hz,
        outage=outage,
        odometer=odometer,
        limit_ms=limit_ms,
        phase_m=info.get("phase_m", {}),
    )
    if spoil:
        spoil(records)
    info = {"simulated": True, "revisit_s": 0.96 / 3.6 / limit_ms} | info
    writer = start_run(path, "log", settings | (survey or {}), unit, **info)
    writer.event(Event("start", START_UTC_S, {"stretch": 0}, 0.0))
    for stream in (READINGS, FIXES, MOTION):
        append_in_blocks(writer, stream, records[stream.name])
    for t_s, kind, text in notes:
        (lon, _), (lat, _) = degrees(*drive.place_m(drive.distance_m([t_s] * 2)), drive.origin)
        note = {"kind": kind, "text": text, "lon": lon, "lat": lat}
        writer.event(Event("note", START_UTC_S + t_s, note, t_s))
    end_s = float(records[FIXES.name]["t_s"].max(initial=0))
    writer.event(Event("end", START_UTC_S + end_s, {}, end_s))
    writer.close()
    return path


def imported_run(
    path,
    lon,
    lat,
    levels,
    *,
    t_s=None,
    frequency_hz=900_000_000,
    files=0,
    survey=None,
    unit="dBuV/m",
    **info,
):
    """`t_s` counts from START_UTC_S. `frequency_hz` and `files` may be given for each row."""
    writer = start_run(path, "import", survey or {}, unit, **info)
    labels = np.array([writer.label({"route": file}) for file in range(np.max(files) + 1)])
    time_ns = NO_TIME_NS
    if t_s is not None:
        since_ns = np.rint(np.nan_to_num(t_s) * 1e9).astype(np.int64)
        time_ns = np.where(np.isnan(t_s), NO_TIME_NS, int(START_UTC_S) * 10**9 + since_ns)
    append_in_blocks(
        writer,
        LEVELS,
        packed(
            LEVELS,
            len(lon),
            time_ns=time_ns,
            frequency_hz=frequency_hz,
            reading=levels,
            lon=lon,
            lat=lat,
            label=labels[files],
        ),
    )
    writer.close()
    return path
