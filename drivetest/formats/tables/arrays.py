"""A batch's cells as NumPy arrays. What cannot be read is NaN."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.formats.tables.cells import clean, split_number
from drivetest.formats.tables.columns import Column, plain_unit
from drivetest.formats.tables.large import Batch, LargeTable, as_text
from drivetest.method.arrays import Bools, Floats, Ints

Value = TypeVar("Value")


class Measures(NamedTuple):
    """Numbers, and for each unit that was written in cells, which rows have it."""

    values: Floats
    units: dict[str, Ints]


def to_numpy(array: Any, dtype: Any, missing: float) -> Any:
    """A view where there are no nulls. Arrow's own way takes half a second to import pandas."""
    if not len(array):
        return np.empty(0, dtype)
    values = np.frombuffer(array.buffers()[1], dtype, array.offset + len(array))[array.offset :]
    if not array.null_count:
        return values
    if array.null_count == len(array):
        return np.full(len(array), missing, dtype)
    bits = np.unpackbits(np.frombuffer(array.buffers()[0], np.uint8), bitorder="little")
    return np.where(bits[array.offset :][: len(array)], values, np.array(missing, dtype))


def distinct(array: Any, tidy: Callable[[str], str] = clean) -> tuple[list[str], Ints]:
    """The different cells as clean text, and each row's index into them."""
    encoded = pc.dictionary_encode(as_text(array), null_encoding="encode")
    texts = [tidy(text or "") for text in encoded.dictionary.to_pylist()]
    return texts, to_numpy(encoded.indices, np.int32, 0).astype(np.int64)


def plain_numbers(array: Any, decimal: str = ".") -> Floats | None:
    """A column in which every cell is a number and nothing else; otherwise None."""
    if pa.types.is_float32(array.type):
        array = as_text(array)  # 98.1, not 98.099998
    elif decimal == "," and pa.types.is_string(array.type):
        return None
    try:
        values: Floats = to_numpy(pc.cast(array, pa.float64(), safe=False), np.float64, np.nan)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return None
    return values


def each_distinct(
    table: LargeTable, batch: Batch, column: Column, parse: Callable[[str], Value]
) -> tuple[list[Value], Ints]:
    """`parse` of each different cell, and each row's index. An error is given its place."""
    texts, index = distinct(batch[column])
    values = []
    for number, text in enumerate(texts):
        try:
            values.append(parse(text))
        except InputError as error:
            line = batch.lines[np.argmax(index == number)]
            place = _("{file}, line {line}", file=table.path, line=line)
            raise InputError(f"{place}: {error}") from None
    return values, index


def measures(table: LargeTable, batch: Batch, column: Column) -> Measures:
    if (values := plain_numbers(batch[column], table.decimal)) is not None:
        return Measures(values, {})
    found, index = each_distinct(table, batch, column, lambda t: split_number(t, table.decimal))
    numbers = np.array([number[0] if number else np.nan for number in found], dtype=float)
    written = np.array([number[1] if number else "" for number in found], dtype=str)
    units: dict[str, Ints] = {}
    for unit in filter(None, np.unique(written).tolist()):
        rows = np.flatnonzero((written == unit)[index])
        units[plain_unit(unit)] = np.append(units.get(plain_unit(unit), rows[:0]), rows)
    return Measures(numbers[index], units)


def scaled(found: Measures, scale: float, scale_of: Callable[[str], float | None]) -> Floats:
    """Numbers times `scale`, or times that of their own unit. One in a foreign unit is NaN."""
    values = found.values * scale
    for unit, rows in found.units.items():
        values[rows] = found.values[rows] * (scale_of(unit) or np.nan)
    return values


def rows_above(empty: Bools) -> Ints:
    """For each row, the nearest at or above it that is not empty, or −1."""
    return np.maximum.accumulate(np.where(empty, -1, np.arange(len(empty))))
