"""A long drive's local means, joined into few lines, and shared out among squares of land."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa
import shapely

from drivetest.common.language import _
from drivetest.method.arrays import Floats, Ints
from drivetest.method.geodesy import metres_per_degree
from drivetest.output.export.layers import LINE, Layer, Legend, middles

Box = tuple[float, float, float, float]  # west, south, east and north

BINS_ACROSS = 75  # a square
LEAST_SQUARE_M = 500.0
_SMOOTHED_DEG = 2e-5  # about 2 m


def squares(layer: Layer) -> Iterator[tuple[Box, Layer]]:
    """The rows that have a place, by the square that holds their middle."""
    layer = layer.take(~shapely.is_missing(layer.shapes))
    column, row, (width_deg, height_deg) = _grid(layer)
    for east, north in np.unique(np.column_stack([column, row]), axis=0).tolist():
        west, south = east * width_deg, north * height_deg
        box = (max(west, -180), south, min(west + width_deg, 180), south + height_deg)
        yield box, layer.take((column == east) & (row == north))


def _grid(layer: Layer) -> tuple[Floats, Floats, tuple[float, float]]:
    assert layer.shapes is not None
    lon, lat = middles(layer.shapes)
    east_m, north_m = map(float, metres_per_degree(np.median(lat)))
    bin_m = np.nan_to_num(np.median(layer.numbers("to_m") - layer.numbers("from_m")))
    side_m = max(BINS_ACROSS * float(bin_m), LEAST_SQUARE_M)
    size_deg = side_m / east_m, side_m / north_m
    return np.floor(lon / size_deg[0]), np.floor(lat / size_deg[1]), size_deg


def overview(layer: Layer, legend: Legend, most: int) -> tuple[Layer, Floats]:
    """At most `most` rows, each for some neighbouring bins; and the values that colour them."""
    layer = layer.take(~shapely.is_missing(layer.shapes))
    assert layer.shapes is not None
    values, order = layer.coloured_values(legend), np.arange(len(layer))
    if layer.dimension != LINE:  # scattered rows are in no order
        order = np.lexsort(_grid(layer)[:2])
    groups = np.split(order, _starts(layer.numbers("stretch")[order], most)[1:])
    counted = [np.sort(values[rows][~np.isnan(values[rows])]) for rows in groups]
    # The lower of two middle values, so that it is one that was measured.
    median, lowest = np.array(
        [own[[(len(own) - 1) // 2, 0]] if len(own) else [np.nan] * 2 for own in counted]
    ).T
    whole = np.array([shapely.geometrycollections(layer.shapes[rows]) for rows in groups])
    if layer.dimension == LINE:
        shapes = shapely.simplify(shapely.line_merge(whole), _SMOOTHED_DEG)
    else:
        shapes = shapely.centroid(whole)
    levels = {"e50_dbuvm": median, "min_dbuvm": lowest}
    table = pa.table(
        {"bins": list(map(len, groups))}
        | {name: pa.array(level, mask=~(level > -1e5)) for name, level in levels.items()}
        | {"unit": layer.table["unit"].slice(0, len(groups))}
    )
    title = _("Overview, in the colour of the median. Zoom in for each local mean.")
    return replace(layer, name="overview", title=title, table=table, shapes=shapes), median


def _starts(stretch: Floats, most: int) -> Ints:
    """Even groups, which part at each new stretch too while there are not too many."""
    breaks = np.flatnonzero(np.diff(stretch)) + 1
    breaks = breaks if len(breaks) < most / 2 else breaks[:0]
    return np.union1d(np.arange(0, len(stretch), -(-len(stretch) // (most - len(breaks)))), breaks)
