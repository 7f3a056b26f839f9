"""The places of `map --at`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from drivetest.formats.gis import read_layer
from drivetest.formats.tables.small import read_table
from drivetest.method.arrays import Floats
from drivetest.method.geodesy import wrap_lon

_GIS_FILES = (".gpkg", ".geojson", ".json", ".shp", ".kml", ".kmz", ".gpx")
_NAME_COLUMNS = ("name", "名称", "point")


@dataclass(frozen=True)
class Places:
    lon: Floats
    lat: Floats
    names: list[str]

    @classmethod
    def read(cls, path: Path) -> Self:
        """From a table with lat and lon, or from the points of a GIS file."""
        if path.suffix.lower() in _GIS_FILES:
            layer = read_layer(path, "points").explode()
            layer.columns = [str(name).lower() for name in layer.columns]
            named = [layer[n].fillna("").astype(str).tolist() for n in _NAME_COLUMNS if n in layer]
            lon, lat = wrap_lon(layer.geometry.x.to_numpy()), layer.geometry.y.to_numpy()
        else:
            table = read_table(path)
            # A list may well have both a number and a name: the name says more.
            labels = sorted(
                (c for c in table.columns if c.key in (*_NAME_COLUMNS, "place", "地点", "id")),
                key=lambda column: column.key == "id",
            )
            named = [table.texts(column) for column in labels]
            lon, lat = map(np.array, table.places())
        return cls(lon, lat, named[0] if named else [""] * len(lon))
