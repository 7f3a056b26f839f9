"""GeoPackage and GeoJSON through GDAL, and GPX for a navigation device."""

import sqlite3
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyogrio
import shapely

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.common.quantities import format_frequency
from drivetest.formats.gpx import GpxTrack, Waypoint, write_gpx
from drivetest.method.flags import MEANINGS, parse_flags
from drivetest.output.export.layers import LINE, MULTI, POINT, Layer
from drivetest.output.export.qgis_style import qml
from drivetest.output.export.target import Target

_KINDS = ("Point", "LineString", "Polygon")
_GEOMETRY = "geom"
# As QGIS makes it when it saves a style into a GeoPackage.
_STYLES = """CREATE TABLE layer_styles (
    id INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL, f_table_catalog TEXT(256),
    f_table_schema TEXT(256), f_table_name TEXT(256), f_geometry_column TEXT(256),
    styleName TEXT(30), styleQML TEXT, styleSLD TEXT, useAsDefault BOOLEAN, description TEXT,
    owner TEXT(30), ui TEXT(30),
    update_time DATETIME DEFAULT (strftime('%Y-%m-%dT%H:%M:%fZ', 'now')))"""


def write_geopackage(path: Path, layers: Iterable[Layer], target: Target, has_map: bool) -> None:
    """Every layer, each with the style that QGIS loads with it."""
    styles = []
    for layer in (part for whole in layers for part in whole.by_dimension()):
        write_layer(
            path, layer, target.crs.to_wkt(), "GPKG",
            dataset_options={"VERSION": "1.2"},  # older QGIS and ArcGIS warn of later ones
            layer_options={"GEOMETRY_NAME": _GEOMETRY, "DESCRIPTION": layer.description},
        )  # fmt: skip
        styles.append((layer.name, _GEOMETRY, qml(layer, over_map=has_map), layer.description))
    with closing(sqlite3.connect(path)) as database, database:
        database.execute(_STYLES)
        database.execute(
            "INSERT INTO gpkg_contents (table_name, data_type, identifier, srs_id) "
            "VALUES ('layer_styles', 'attributes', 'layer_styles', 0)"
        )
        database.executemany(
            "INSERT INTO layer_styles (f_table_catalog, f_table_schema, f_table_name, "
            "f_geometry_column, styleName, styleQML, styleSLD, useAsDefault, description, owner) "
            "VALUES ('', '', ?, ?, 'drivetest', ?, '', 1, ?, '')",
            styles,
        )


def write_geojson(path: Path, layer: Layer, target: Target) -> None:
    degrees = target.is_wgs84 or target.gcj02
    code = ("EPSG", "4326") if degrees else target.crs.to_authority(min_confidence=90)
    if code is None:
        raise InputError(
            _(
                "GeoJSON can only name a coordinate system by its code, and {crs} has none. "
                "Export to .gpkg, or leave out --crs.",
                crs=target.name,
            )
        )
    options = {
        "DESCRIPTION": layer.description,
        "RFC7946": "YES" if degrees else "NO",
        "COORDINATE_PRECISION": "8" if target.crs.is_geographic else "3",
        "SIGNIFICANT_FIGURES": "12",
    }
    write_layer(path, layer, ":".join(code), "GeoJSON", layer_options=options)


def write_layer(path: Path, layer: Layer, crs: str, driver: str, **options: Any) -> None:
    shapes = np.array(layer.shapes)
    kinds, kind = shapely.get_type_id(shapes), _KINDS[layer.dimension]
    if driver == "GeoJSON":  # which takes any mixture
        kind = "Unknown"
    elif (several := kinds > shapely.GeometryType.POLYGON).any():
        single = ~several & (kinds >= 0)
        shapes[single] = MULTI[layer.dimension](shapes[single][:, None])
        kind = f"Multi{kind}"
    columns = [_storable(column) for column in layer.table.columns]
    geometry = pa.array(shapely.to_wkb(shapes), pa.binary())
    pyogrio.write_arrow(
        pa.table([*columns, geometry], [*layer.table.column_names, _GEOMETRY]),
        path, layer.name, driver, _GEOMETRY, kind, crs, **options,
    )  # fmt: skip


def _storable(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """GDAL keeps milliseconds."""
    if pa.types.is_timestamp(column.type):
        return column.cast(pa.timestamp("ms", column.type.tz), safe=False)
    return column


def write_navigation(path: Path, layers: Iterable[Layer]) -> None:
    """Points become waypoints, and lines and outlines become tracks."""
    tracks, waypoints = [], []
    for layer in layers:
        rows = zip(layer.table.to_pylist(), layer.labels(), layer.each_shape(), strict=True)
        for number, (row, label, shape) in enumerate(rows, 1):
            name, about = label or f"{layer.title} {number}", layer.description
            if layer.name == "redrive":
                name = f"{number}: {format_frequency(row['frequency_hz'])}, {row['length_m']:.0f} m"
                reasons = "; ".join(_(MEANINGS[flag]) for flag in parse_flags(row["reasons"]))
                about = "; ".join(filter(None, (f"{reasons} ({row['reasons']})", about)))
            parts = shapely.get_parts(shape)
            for part in parts:
                dimension = shapely.get_dimensions(part)
                places = shapely.get_coordinates(part if dimension <= LINE else part.exterior)
                if dimension != POINT:
                    tracks.append(GpxTrack(name, places.tolist(), about))
                # A device leads to a waypoint, and only draws a track.
                if dimension == POINT or (layer.name == "redrive" and part is parts[0]):
                    waypoints.append(Waypoint(places[0, 0], places[0, 1], name, about))
    write_gpx(path, tracks=tracks, waypoints=dict.fromkeys(waypoints))
