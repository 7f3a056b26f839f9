"""A table on its way out: its rows, their shapes, their colours, and the basis of their figures."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pyarrow as pa
import shapely
from numpy.typing import NDArray
from shapely.affinity import translate

from drivetest.method.arrays import Bools, Floats
from drivetest.output.palette import Classes

Shapes = NDArray[Any]  # of shapely geometries, with None where a row has no place
POINT, LINE, POLYGON = 0, 1, 2  # as shapely counts dimensions
MULTI = (shapely.multipoints, shapely.multilinestrings, shapely.multipolygons)
_ENDINGS = ("points", "lines", "polygons")
_LABEL_COLUMNS = ("name", "point", "text", "kind", "reasons")


def cut_at_180(shapes: Shapes) -> Shapes:
    """Shapes within ±180°, in two parts where they cross that meridian (RFC 7946, 3.1.9)."""
    west, _south, east, _north = shapely.bounds(shapes).T
    shapes = shapes.copy()
    for row in np.flatnonzero((west < -180) | (east > 180) | (east - west > 180)):
        dimension = shapely.get_dimensions(shapes[row])
        parts = [cut for part in shapely.get_parts(shapes[row]) for cut in _cut(part, dimension)]
        shapes[row] = parts[0] if len(parts) == 1 else MULTI[dimension](parts)
    return shapes


def _cut(part: Any, dimension: int) -> list[Any]:
    whole = shapely.transform(part, lambda xy: np.c_[np.unwrap(xy[:, 0], period=360), xy[:, 1]])
    pieces = []
    for turn in (-360, 0, 360):
        moved = translate(whole, turn)
        west, _south, east, _north = moved.bounds
        if west >= -180 and east <= 180:
            return [moved]
        pieces += list(shapely.get_parts(shapely.clip_by_rect(moved, -180, -90, 180, 90)))
    return [piece for piece in pieces if shapely.get_dimensions(piece) == dimension]


def middles(shapes: Shapes) -> tuple[Floats, Floats]:
    """A place on each shape: half way along a line, or inside a polygon."""
    points = shapely.point_on_surface(shapes)
    lines = shapely.get_dimensions(shapes) == LINE
    points[lines] = shapely.line_interpolate_point(shapes[lines], 0.5, normalized=True)
    x, y = shapely.bounds(points).T[:2]
    return x, y


@dataclass(frozen=True)
class Legend:
    """How the rows of one frequency, or all rows, are coloured."""

    frequency_hz: int | None
    title: str
    column: str
    classes: Classes
    basis_text: str  # the unit, height, average and cautions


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

    @property
    def counts_by_weight(self) -> bool:
        """Whether only its rows with a weight enter the figures. Those with no level are dead."""
        return "weight" in self and "used" in self

    def coloured_values(self, legend: Legend) -> Floats:
        """NaN for a row that is shown in grey: with no value, or with one that is not trusted."""
        values = self.numbers(legend.column)
        if self.counts_by_weight:
            return np.where(self.numbers("weight") > 0, np.nan_to_num(values, nan=-1e6), np.nan)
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
