"""The Parquet tables of a run. Those with places are GeoParquet in WGS 84."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from drivetest.common.errors import InputError
from drivetest.common.files import written_aside
from drivetest.common.language import _
from drivetest.method.arrays import Floats

TIME = pa.timestamp("ns", tz="UTC")
# With no "crs", GeoParquet means longitude and latitude on WGS 84.
_GEO = {
    "version": "1.1.0",
    "primary_column": "geometry",
    "columns": {"geometry": {"encoding": "WKB", "geometry_types": []}},
}


@contextmanager
def table_writer(path: Path, schema: pa.Schema) -> Iterator[Callable[[pa.Table], None]]:
    """Write a table batch by batch. A binary column named `geometry` holds WKB."""
    if "geometry" in schema.names:
        schema = schema.with_metadata({"geo": json.dumps(_GEO)})
    with written_aside(path) as aside, pq.ParquetWriter(aside, schema) as writer:
        yield writer.write_table


def write_table(path: Path, table: pa.Table) -> None:
    with table_writer(path, table.schema) as write:
        write(table)


def read_table(path: Path, columns: list[str] | None = None) -> pa.Table:
    """A table from a file, or from a folder of parts."""
    try:
        return pq.read_table(path, columns=columns, partitioning=None)
    except (OSError, pa.ArrowException):
        raise InputError(
            _(
                "Cannot read {file}. Make it again: drivetest analyze {folder}",
                file=path,
                folder=path.parent,
            )
        ) from None


def point_geometry(lon: Floats, lat: Floats) -> pa.Array:
    """WKB points, null where there is no position."""
    wkb = np.empty(len(lon), dtype=[("order", "u1"), ("type", "<u4"), ("x", "<f8"), ("y", "<f8")])
    wkb["order"], wkb["type"], wkb["x"], wkb["y"] = 1, 1, lon, lat
    placed = np.packbits(np.isfinite(lon) & np.isfinite(lat), bitorder="little")
    offsets = np.arange(len(lon) + 1, dtype=np.int32) * wkb.itemsize
    buffers = [pa.py_buffer(part) for part in (placed, offsets, wkb.view("u1"))]
    return pa.Array.from_buffers(pa.binary(), len(lon), buffers)
