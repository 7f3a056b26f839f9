"""A table on its way out: its rows, their shapes, their colours, and what they stand for."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pyarrow as pa
import shapely

from drivetest.method.arrays import Bools, Floats
from drivetest.output.export.shapes import POINT, Shapes
from drivetest.output.palette import Classes

_ENDINGS = ("points", "lines", "polygons")
_LABEL_COLUMNS = ("name", "point", "text", "kind", "reasons")


@dataclass(frozen=True)
class Legend:
    """How the rows of one frequency, or all rows, are coloured."""

    frequency_hz: int | None
    title: str
    column: str
    classes: Classes
    stands_for: str


@dataclass(frozen=True)
class Layer:
    name: str
    title: str
    table: pa.Table  # without the geometry
    shapes: Shapes | None  # None for a table that has no places
    legends: tuple[Legend, ...] = ()  # without one, every row gets `colour`
    colour: str = ""
    description: str = ""

    def __len__(self) -> int:
        return len(self.table)

    def __contains__(self, column: str) -> bool:
        return column in self.table.column_names

    def numbers(self, column: str) -> Floats:
        """With NaN for null."""
        return np.asarray(self.table[column].cast(pa.float64(), safe=False))

    def take(self, rows: Bools) -> Self:
        shapes = None if self.shapes is None else self.shapes[rows]
        return replace(self, table=self.table.filter(rows), shapes=shapes)

    @property
    def channel_column(self) -> str:
        """Noise is measured beside its nominal frequency wherever that is in use."""
        return "nominal_hz" if "nominal_hz" in self else "frequency_hz"

    def of_legend(self, legend: Legend) -> Self:
        if legend.frequency_hz is None:
            return self
        return self.take(self.numbers(self.channel_column) == legend.frequency_hz)

    def coloured_values(self, legend: Legend) -> Floats:
        """NaN for a row that is shown in grey: with no value, or with one that is not trusted."""
        values = self.numbers(legend.column)
        return np.where(self.numbers("used") == 1, values, np.nan) if "used" in self else values

    @property
    def label_columns(self) -> list[str]:
        """The columns that may name a row, the best first."""
        return [column for column in _LABEL_COLUMNS if column in self]

    def each_shape(self) -> list[Any]:
        """None for a row that has none."""
        return [None] * len(self) if self.shapes is None else list(self.shapes)

    def labels(self) -> list[str]:
        columns = [self.table[column].to_pylist() for column in self.label_columns]
        found = [str(next(filter(None, texts), "")) for texts in zip(*columns, strict=True)]
        return found or [""] * len(self)

    @property
    def dimension(self) -> int:
        """That of most shapes."""
        dimensions = shapely.get_dimensions(self.shapes)
        placed = dimensions[dimensions >= 0]
        return int(np.bincount(placed).argmax()) if len(placed) else POINT

    def by_dimension(self) -> Iterator[Self]:
        """Points, lines and polygons apart. The most common keep the name and unplaced rows."""
        dimensions, main = shapely.get_dimensions(self.shapes), self.dimension
        others = sorted(set(np.unique(dimensions).tolist()) - {main, -1})
        yield self.take(~np.isin(dimensions, others)) if others else self
        for other in others:
            yield replace(self.take(dimensions == other), name=f"{self.name}_{_ENDINGS[other]}")
