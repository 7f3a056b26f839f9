"""Opening a user's Parquet file."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.formats.text import too_large

MAX_ROWS = 2_000_000_000


@contextmanager
def opened_parquet(path: Path) -> Iterator[Any]:
    try:
        with pq.ParquetFile(path) as file:
            if not 0 < file.metadata.num_rows <= MAX_ROWS:
                raise InputError(
                    _(
                        "{file} has {count} rows, and from 1 to {most} can be read.",
                        file=path,
                        count=file.metadata.num_rows,
                        most=MAX_ROWS,
                    )
                )
            yield file
    except (pa.ArrowException, OSError, UnicodeDecodeError, OverflowError) as error:
        raise InputError(
            _(
                "{file} cannot be read as Parquet ({reason}). Copy or export it again.",
                file=path,
                reason=str(error)[:200].strip(),
            )
        ) from None


def parquet_rows(path: Path, max_bytes: int) -> tuple[list[str], list[list[str]]]:
    """The names and the cells of a small table, as text."""
    with opened_parquet(path) as file:
        if file.metadata.num_rows * file.metadata.num_columns * 8 > max_bytes:
            raise too_large(path, max_bytes)
        table = file.read()
        columns = [column.to_pylist() for column in table.columns]
    rows = zip(*columns, strict=True)
    return table.column_names, [["" if v is None else str(v) for v in row] for row in rows]
