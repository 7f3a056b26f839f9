"""Small tables as lists of dataclasses. A row's fields are the table's columns, in their order."""

from collections.abc import Sequence
from dataclasses import fields
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Literal, TypeVar, get_args, get_origin

import numpy as np
import pyarrow as pa

from drivetest.store.tables import TIME, point_geometry, read_table, write_table

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

AnyRow = TypeVar("AnyRow", bound="DataclassInstance")
_TYPES = {int: pa.int64(), float: pa.float64(), str: pa.string(), bool: pa.bool_(), datetime: TIME}


def schema_of(kind: type[AnyRow]) -> pa.Schema:
    return pa.schema({field.name: _column_type(field.type) for field in fields(kind)})


def _column_type(annotation: object) -> pa.DataType:
    if get_origin(annotation) is Literal:
        return pa.string()
    parts = get_args(annotation)  # of `float | None`
    return _column_type(parts[0]) if parts else _TYPES[annotation]  # type: ignore[index]


def rows_table(kind: type[AnyRow], rows: Sequence[AnyRow]) -> pa.Table:
    """NaN and None are both null."""
    schema = schema_of(kind)
    columns = [
        pa.array([getattr(row, field.name) for row in rows], field.type, from_pandas=True)
        for field in schema
    ]
    return pa.Table.from_arrays(columns, schema=schema)


def write_rows(path: Path, kind: type[AnyRow], rows: Sequence[AnyRow]) -> None:
    """Rows with lon and lat get their geometry."""
    table = rows_table(kind, rows)
    if "lon" in table.column_names:
        lon, lat = (np.asarray(table[name], dtype=float) for name in ("lon", "lat"))
        table = table.append_column("geometry", point_geometry(lon, lat))
    write_table(path, table)


def rows_of(kind: type[AnyRow], table: pa.Table) -> list[AnyRow]:
    """A column that an earlier release did not write gets the field's default."""
    known = [field.name for field in fields(kind) if field.name in table.column_names]
    return [kind(**row) for row in table.select(known).to_pylist()]


def read_rows(path: Path, kind: type[AnyRow]) -> list[AnyRow]:
    return rows_of(kind, read_table(path))
