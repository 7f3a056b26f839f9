"""samples.parquet, track.parquet and notes.parquet: the tables that follow the raw record."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa

from drivetest.analysis.streaming import Columns, groups
from drivetest.method.arrays import Floats, Ints
from drivetest.method.flags import flag_names
from drivetest.store.events import Event
from drivetest.store.streams import NO_TIME_NS
from drivetest.store.tables import (
    TIME,
    bytes_column,
    column,
    point_geometry,
    table_of,
    table_writer,
    text_column,
    write_table,
)

Sink = Callable[[Columns], None]
NO_MARK = -1
_NUMBER, _WHOLE = pa.float64(), pa.int64()

SAMPLES = pa.schema(
    {"time": TIME, "frequency_hz": _WHOLE, "lon": _NUMBER, "lat": _NUMBER, "distance_m": _NUMBER,
     "reading": _NUMBER, "field_dbuvm": _NUMBER, "bin": _WHOLE, "mark": _WHOLE,
     "flags": pa.string()}
)  # fmt: skip
TRACK = pa.schema(
    {"time": TIME, "lon": _NUMBER, "lat": _NUMBER, "speed_ms": _NUMBER, "stretch": _WHOLE,
     "segment": _WHOLE, "geometry": pa.binary()}
)  # fmt: skip
NOTES = pa.schema(
    {"time": TIME, "lon": _NUMBER, "lat": _NUMBER, "kind": pa.string(), "text": pa.string(),
     "geometry": pa.binary()}
)  # fmt: skip


@dataclass(frozen=True)
class Sinks:
    """Where a run's readings and fixes go as they stream past, and who is told the progress."""

    samples: Sink
    track: Sink
    advance: Callable[[float], None]


@contextmanager
def samples_sink(folder: Path, correction_db: Callable[[int], float]) -> Iterator[Sink]:
    """Takes `level` in place of the field, and NO_MARK where a reading has no mark or bin."""
    with table_writer(folder / "samples.parquet", SAMPLES) as write:

        def add(samples: Columns) -> None:
            field_dbuvm = samples["level"].copy()
            for frequency_hz, rows in groups(samples["frequency_hz"]):
                field_dbuvm[rows] += correction_db(frequency_hz)
            made = {
                "field_dbuvm": field_dbuvm,
                "bin": column(samples["bin"], _WHOLE, samples["bin"] != NO_MARK),
                "mark": column(samples["mark"], _WHOLE, samples["mark"] != NO_MARK),
                "flags": text_column(samples["flags"], flag_names),
            }
            write(table_of(SAMPLES, samples | made))

        yield add


@contextmanager
def track_sink(folder: Path) -> Iterator[Sink]:
    with table_writer(folder / "track.parquet", TRACK) as write:

        def add(fixes: Columns) -> None:
            if len(fixes["lon"]):
                geometry = point_geometry(fixes["lon"], fixes["lat"])
                write(table_of(TRACK, fixes | {"geometry": geometry}))

        yield add


def write_notes(folder: Path, notes: Sequence[Event]) -> None:
    lon, lat = (np.array([n.data.get(name) for n in notes], dtype=float) for name in ("lon", "lat"))
    texts = {
        name: bytes_column(
            [str(note.data.get(name, "")).encode(errors="replace") for note in notes], pa.string()
        )
        for name in ("kind", "text")
    }
    time_ns = nanoseconds(np.array([note.utc_s for note in notes], dtype=float))
    columns = {"time": time_ns, "lon": lon, "lat": lat, "geometry": point_geometry(lon, lat)}
    write_table(folder / "notes.parquet", table_of(NOTES, columns | texts))


def nanoseconds(utc_s: Floats) -> Ints:
    """To the microsecond, which is all that a float of this size holds."""
    known = np.isfinite(utc_s)
    time_ns = np.rint(np.where(known, utc_s, 0) * 1e6).astype(np.int64) * 1000
    return np.where(known, time_ns, NO_TIME_NS)
