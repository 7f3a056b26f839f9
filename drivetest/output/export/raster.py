"""The map's cells as pixels, and the cloud-optimised GeoTIFF."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
import rasterio
import rasterio.shutil
from rasterio.transform import Affine
from rasterio.windows import Window

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.common.quantities import format_frequency
from drivetest.formats.crs import unwrap_lon
from drivetest.method.arrays import Floats, Ints
from drivetest.output.export.layers import Layer
from drivetest.output.export.qgis_style import raster_qml
from drivetest.output.export.target import Target
from drivetest.store.map_info import MapInfo

BANDS = ("field_dbuvm", "sigma_db", "probability", "opacity")
MOST_VALUES = 2_000_000_000  # pixels times bands, with the empty ones between the roads
_TILE = 256
_CORNERS = np.array([(0, 0), (1, 0), (0, 1), (1, 1)])


@dataclass(frozen=True)
class Pixels:
    """A north-up grid in the target's coordinates, or with no target the map's own grid."""

    info: MapInfo
    target: Target | None
    west: float
    north: float
    size: tuple[float, float]  # of a pixel, along x and y
    width: int
    height: int

    @classmethod
    def over(cls, layer: Layer, info: MapInfo, target: Target | None, most: float = np.inf) -> Self:
        """Pixels of half a cell, so that a turned grid loses none; `most` along a side."""
        x, y = _corners(layer, info, target)
        size = np.array([info.cell_m, info.cell_m])
        if target:
            size = np.array([np.median(np.ptp(x, axis=1)), np.median(np.ptp(y, axis=1))]) / 2
            size = np.full(2, size.min()) if target.crs.is_projected else size
        extent = np.array([np.ptp(x), np.ptp(y)])
        size = np.maximum(size, extent / most)
        width, height = (math.ceil(round(count, 6)) for count in extent / size)
        return cls(info, target, x.min(), y.max(), (size[0], size[1]), width, height)

    @property
    def transform(self) -> Affine:
        return Affine(self.size[0], 0, self.west, 0, -self.size[1], self.north)

    def tiles(self, layer: Layer) -> list[Window]:
        """Those that hold a cell."""
        x, y = _corners(layer, self.info, self.target)
        across = np.minimum((x - self.west) / self.size[0], self.width - 1) // _TILE
        down = np.minimum((self.north - y) / self.size[1], self.height - 1) // _TILE
        whole = Window(0, 0, self.width, self.height)
        keys = np.unique(down * self.width + across).astype(np.int64)
        return [
            Window(column * _TILE, row * _TILE, _TILE, _TILE).intersection(whole)
            for row, column in zip(*np.divmod(keys, self.width), strict=True)
        ]

    def keys(self, window: Window) -> Ints:
        """The cell under each pixel's middle."""
        x, y = np.meshgrid(
            self.west + (window.col_off + np.arange(window.width) + 0.5) * self.size[0],
            self.north - (window.row_off + np.arange(window.height) + 0.5) * self.size[1],
        )
        if self.target:
            x, y = self.info.plane.to_metres(*self.target.lon_lat(x, y))
        column, row = (np.nan_to_num(m / self.info.cell_m, posinf=2**30) for m in (x, y))
        return _key(np.floor(column), np.floor(row))


class Cells:
    """One channel's rows of the map, found by their keys."""

    def __init__(self, layer: Layer) -> None:
        keys = _key(layer.numbers("column"), layer.numbers("row"))
        self._order = np.argsort(keys)
        self._keys = keys[self._order]

    def rows(self, keys: Ints) -> Ints:
        """The row of each key, and -1 where that cell is not mapped."""
        found = np.minimum(np.searchsorted(self._keys, keys), len(self._keys) - 1)
        return np.where(self._keys[found] == keys, self._order[found], -1)


def _key(column: Floats, row: Floats) -> Ints:
    return np.asarray((column.astype(np.int64) << 32) + row.astype(np.int64))


def _corners(layer: Layer, info: MapInfo, target: Target | None) -> tuple[Floats, Floats]:
    """x and y, with a row of four for each cell."""
    east_m = (layer.numbers("column")[:, None] + _CORNERS[:, 0]) * info.cell_m
    north_m = (layer.numbers("row")[:, None] + _CORNERS[:, 1]) * info.cell_m
    if target is None:
        return east_m, north_m
    x, y = target.xy(*info.plane.to_degrees(east_m, north_m))
    if target.crs.is_geographic and np.ptp(x) > 180:
        x = unwrap_lon(x, 180.0)  # one picture that reaches past the meridian
    return x, y


def write_geotiff(
    path: Path, layer: Layer, info: MapInfo, target: Target | None, unit: str
) -> None:
    """Four bands for each channel. With no target, each pixel is exactly one cell."""
    pixels, count = Pixels.over(layer, info, target), len(BANDS) * len(layer.legends)
    if pixels.width * pixels.height * count > MOST_VALUES:
        raise InputError(
            _(
                "The raster would have {width:,} by {height:,} pixels, which is too many. Make the "
                "map with a larger --cell, choose another --crs, or export to .gpkg.",
                width=pixels.width,
                height=pixels.height,
            )
        )
    channels = [layer.of_legend(legend) for legend in layer.legends]
    cells = [Cells(channel) for channel in channels]
    # The last of each band is for the pixels with no cell.
    values = [np.array([np.append(c.numbers(band), np.nan) for band in BANDS]) for c in channels]
    plain = path.with_name("plain.tiff")  # GDAL makes the optimised layout only as a copy
    with rasterio.open(
        plain, "w", "GTiff", pixels.width, pixels.height, count,
        (target.crs if target else info.plane.crs).to_wkt(), pixels.transform, "float32", np.nan,
        tiled=True, blockxsize=_TILE, blockysize=_TILE, sparse_ok=True, bigtiff="IF_SAFER",
        compress="packbits",
    ) as raster:  # fmt: skip
        for window in pixels.tiles(layer):
            keys = pixels.keys(window)
            bands = [own[:, found.rows(keys)] for found, own in zip(cells, values, strict=True)]
            raster.write(np.concatenate(bands).astype("float32"), window=window)
        _describe(raster, layer, unit)
    rasterio.shutil.copy(
        plain, path, driver="COG", compress="DEFLATE", predictor="YES", resampling="AVERAGE",
        bigtiff="IF_SAFER",
    )  # fmt: skip
    plain.unlink()
    legend = layer.legends[0]
    style = raster_qml(legend, 1 + BANDS.index(legend.column))
    path.with_suffix(".qml").write_text(style, encoding="utf-8")


def _describe(raster: rasterio.io.DatasetWriter, layer: Layer, unit: str) -> None:
    raster.update_tags(TIFFTAG_SOFTWARE="drivetest", DESCRIPTION=layer.description)
    bands = [(legend, name) for legend in layer.legends for name in BANDS]
    for band, (legend, name) in enumerate(bands, 1):
        several = len(layer.legends) > 1
        frequency = f" {format_frequency(legend.frequency_hz or 0)}" if several else ""
        raster.set_band_description(band, name + frequency)
        raster.set_band_unit(band, {"field_dbuvm": unit, "sigma_db": "dB"}.get(name, ""))
        raster.update_tags(band, frequency_hz=legend.frequency_hz, stands_for=legend.basis_text)
