"""local_means.parquet: one file for a run, and a folder of parts for a campaign."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import pyarrow as pa

from drivetest.analysis.spool import Columns
from drivetest.method.arrays import Records
from drivetest.method.flags import flag_names
from drivetest.procedures.mobile.analysis.bins import AVERAGES
from drivetest.procedures.mobile.analysis.geometry import bin_lines
from drivetest.procedures.mobile.analysis.parts import Part
from drivetest.procedures.mobile.analysis.zoning import NO_ZONE
from drivetest.store.tables import (
    TIME,
    column,
    point_geometry,
    table_of,
    table_writer,
    text_column,
    write_table,
)

_NUMBER, _WHOLE = pa.float64(), pa.int64()
LOCAL_MEANS = pa.schema(
    {"frequency_hz": _WHOLE, "bin": _WHOLE, "time": TIME, "lon": _NUMBER, "lat": _NUMBER,
     "samples": _WHOLE, "field_dbuvm": _NUMBER, "valid": pa.bool_(), "used": pa.bool_(),
     "flags": pa.string(), "weight": _NUMBER, "zone": _WHOLE, "stretch": _WHOLE,
     "distance_m": _NUMBER, "from_m": _NUMBER, "to_m": _NUMBER, "speed_kmh": _NUMBER,
     "limit_kmh": _NUMBER, "mean_db_dbuvm": _NUMBER, "mean_voltage_dbuvm": _NUMBER,
     "mean_power_dbuvm": _NUMBER, "transmitter_distance_m": _NUMBER,
     "transmitter_bearing_deg": _NUMBER, "run": pa.string(), "geometry": pa.binary()}
)  # fmt: skip

# Takes a part's bins, with the columns weight, zone and the two of the transmitter.
MeansSink = Callable[[Part, Records, Columns], None]


@contextmanager
def local_means_sink(folder: Path, *, partitioned: bool) -> Iterator[MeansSink]:
    path = folder / "local_means.parquet"
    if not partitioned:
        with table_writer(path, LOCAL_MEANS) as write:
            yield lambda part, bins, extra: write(_table(part, bins, extra))
        return
    path.mkdir()
    writers: dict[Part, Callable[[pa.Table], None]] = {}
    with ExitStack() as open_file:

        def add(part: Part, bins: Records, extra: Columns) -> None:
            if part not in writers:
                open_file.close()
                file = path / f"part-{len(writers):05}-{part.frequency_hz}hz.parquet"
                writers[part] = open_file.enter_context(table_writer(file, LOCAL_MEANS))
            writers[part](_table(part, bins, extra))

        yield add
    if not writers:
        write_table(path / "part-00000.parquet", LOCAL_MEANS.empty_table())


def _table(part: Part, bins: Records, extra: Columns) -> pa.Table:
    count, judged = len(bins), part.judge(bins)
    lines = bin_lines(bins["line"]) if part.is_route else point_geometry(bins["lon"], bins["lat"])
    made = {
        "frequency_hz": np.full(count, part.frequency_hz),
        "flags": text_column(judged["flags"], flag_names),
        "zone": column(extra["zone"], _WHOLE, extra["zone"] != NO_ZONE),
        "distance_m": (bins["from_m"] + bins["to_m"]) / 2,
        **{f"mean_{average}_dbuvm": part.mean_dbuvm(bins, average) for average in AVERAGES},
        "run": text_column(np.zeros(count, int), lambda _code: part.run.name),
        "geometry": lines,
    }
    stored = {name: bins[name] for name in bins.dtype.names or ()}
    return table_of(LOCAL_MEANS, stored | judged | extra | made)
