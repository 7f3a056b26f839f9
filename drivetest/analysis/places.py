"""Where points are, what they are called, and their tables as GeoParquet."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from drivetest.analysis.levels import LevelSource
from drivetest.method.arrays import Floats, Records
from drivetest.method.geodesy import distance_bearing, step_m, wrap_lon
from drivetest.store.tables import point_geometry, write_table
from drivetest.survey.coverage import Transmitter

Row = dict[str, Any]

SAME_POINT_M = 200.0  # 20 positions 10 m apart, in a line
PLACE_COLUMNS = {
    "lon": pa.float64(),
    "lat": pa.float64(),
    "transmitter_distance_m": pa.float64(),
    "transmitter_bearing_deg": pa.float64(),
}


def point_names(sources: Sequence[LevelSource]) -> list[dict[int, str]]:
    """For each source, its labels' point. Two polarisations are never one series."""
    meanings = [meaning for source in sources for meaning in source.labels.values()]
    several = len({meaning.get("polarisation") for meaning in meanings} - {None}) > 1

    def name(meaning: dict[str, Any]) -> str:
        polarisation = meaning.get("polarisation") if several else None
        suffix = f" ({polarisation[0].upper()})" if polarisation else ""
        return f"{meaning.get('point', '')}{suffix}".strip()

    return [{label: name(m) for label, m in source.labels.items()} for source in sources]


def placed(records: Records, place: tuple[float, float] | None) -> Records:
    """`records`, with the survey's place where they have none of their own."""
    if place is None or not (missing := np.isnan(records["lon"])).any():
        return records
    records = records.copy()
    records["lon"][missing], records["lat"][missing] = place
    return records


def centre(lon: Floats, lat: Floats) -> tuple[float, float, bool]:
    """The median place, and whether over 5 % of the places are too far off to be one point."""
    known = np.isfinite(lon) & np.isfinite(lat)
    if not known.any():
        return np.nan, np.nan, False
    lon, lat = lon[known], lat[known]
    mid_lon, mid_lat = float(lon[0] + np.median(wrap_lon(lon - lon[0]))), float(np.median(lat))
    away_m = step_m(lon, lat, np.full_like(lon, mid_lon), np.full_like(lat, mid_lat))
    return wrap_lon(mid_lon), mid_lat, bool(np.mean(away_m > SAME_POINT_M) > 0.05)


def write_rows(path: Path, rows: Sequence[Row], columns: dict[str, pa.DataType]) -> None:
    write_table(path, as_table(rows, columns))


def as_table(rows: Sequence[Row], columns: dict[str, pa.DataType]) -> pa.Table:
    """A table in which NaN, None and a missing key are all null."""
    arrays = [
        pa.array([row.get(name) for row in rows], kind, from_pandas=True)
        for name, kind in columns.items()
    ]
    return pa.Table.from_arrays(arrays, names=list(columns))


def write_places(
    path: Path,
    rows: Sequence[Row],
    columns: dict[str, pa.DataType],
    transmitter: Transmitter | None,
) -> None:
    """Write rows that have lon and lat, adding their distance and bearing from the transmitter."""
    lon, lat = (np.array([row[key] for row in rows], dtype=float) for key in ("lon", "lat"))
    if transmitter:
        ways = distance_bearing(transmitter.lon, transmitter.lat, lon, lat)
        for row, *way in zip(rows, *ways, strict=True):
            row["transmitter_distance_m"], row["transmitter_bearing_deg"] = way
    table = as_table(rows, columns | PLACE_COLUMNS)
    write_table(path, table.append_column("geometry", point_geometry(lon, lat)))
