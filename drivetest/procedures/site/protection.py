"""What stands too near the station (GB/T 25003 4.2, 4.3 a and b), as tables with places."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import shapely

from drivetest.formats.crs import LocalPlane, unwrap_lon
from drivetest.method import site
from drivetest.method.arrays import Floats
from drivetest.method.geodesy import distance_bearing
from drivetest.procedures.site.findings import Spacing
from drivetest.procedures.site.lists import read_obstacles, read_transmitters
from drivetest.store.tables import point_geometry, write_table

RING_POINTS = 360
LONGEST_EDGE_DEG = 0.01  # a longer edge would bend on its way to the plane
PLANE_REACH_DEG = 5.0


class Station:
    """Distances count from the antenna's edge (GB/T 25003 3.4), `radius_m` from its middle."""

    def __init__(self, lon: float, lat: float, radius_m: float, out: Path) -> None:
        self._lon, self._lat, self._radius_m, self._out = lon, lat, radius_m, out
        self._plane = LocalPlane(lon, lat)

    def write(self, name: str) -> None:
        """Its position, and a circle for each distance of table 1 and of 4.3."""
        lon, lat = np.array([self._lon]), np.array([self._lat])
        point = {"name": [name], "lon": lon, "lat": lat, "geometry": point_geometry(lon, lat)}
        write_table(self._out / "station.parquet", pa.table(point))
        rings = [("4.3", r) for r in site.OBSTACLE_RINGS_M]
        rings += [("4.2", r) for r in site.TRANSMITTER_DISTANCES_M]
        angle = np.linspace(0, 2 * np.pi, RING_POINTS + 1)
        angle[-1] = 0
        lines = []
        for _clause, radius_m in rings:
            reach_m = radius_m + self._radius_m
            lon, lat = self._plane.to_degrees(reach_m * np.sin(angle), reach_m * np.cos(angle))
            lines.append(shapely.linestrings(unwrap_lon(lon, self._lon), lat).wkb)
        clauses, radii_m = zip(*rings, strict=True)
        table = pa.table({"clause": clauses, "radius_m": radii_m, "geometry": lines})
        write_table(self._out / "rings.parquet", table)

    def write_transmitters(self, path: Path) -> Spacing:
        listed = read_transmitters(path)
        names, lons, lats, frequencies_hz, powers_w = zip(*listed, strict=True)
        lon, lat = np.array(lons), np.array(lats)
        required_m = np.array(
            [site.protection_distance_m(t.frequency_hz, t.power_w) for t in listed], dtype=float
        )
        table = self._judged(
            {"name": names, "frequency_hz": frequencies_hz, "power_w": powers_w},
            (lon, lat),
            required_m,
            point_geometry(lon, lat),
        )
        return self._write_list("transmitters", table, int(np.isnan(required_m).sum()))

    def write_obstacles(self, path: Path) -> Spacing:
        """An obstacle of no known kind is held to the longest distance."""
        listed, longest_m = read_obstacles(path), max(site.OBSTACLE_RINGS_M)
        required_m = [site.OBSTACLE_DISTANCES_M[k] if k else longest_m for k in listed.kinds]
        table = self._judged(
            {"name": listed.names, "kind": [kind or "unknown" for kind in listed.kinds]},
            self._nearest_points(listed.shapes),
            np.array(required_m),
            pa.array(shapely.to_wkb(listed.shapes), pa.binary()),
        )
        return self._write_list("obstacles", table, listed.kinds.count(None))

    def _nearest_points(self, shapes: np.ndarray) -> tuple[Floats, Floats]:
        """On the plane. Beyond its reach, the point that is nearest in degrees will do."""
        here = shapely.points(self._lon, self._lat)
        shapes = shapely.transform(
            shapes, lambda lon, lat: (unwrap_lon(lon, self._lon), lat), interleaved=False
        )
        ends = shapely.get_coordinates(shapely.shortest_line(shapes, here))[::2]
        reach = (self._lon - PLANE_REACH_DEG, self._lat - PLANE_REACH_DEG)
        box = shapely.box(*reach, reach[0] + 2 * PLANE_REACH_DEG, reach[1] + 2 * PLANE_REACH_DEG)
        parts = shapely.intersection(shapely.make_valid(shapes), box)
        near = ~shapely.is_empty(parts)
        flat = shapely.transform(
            shapely.segmentize(parts[near], LONGEST_EDGE_DEG),
            self._plane.to_metres,
            interleaved=False,
        )
        east_m, north_m = shapely.get_coordinates(
            shapely.shortest_line(flat, shapely.points(0, 0))
        )[::2].T
        ends[near] = np.column_stack(self._plane.to_degrees(east_m, north_m))
        return ends[:, 0].copy(), ends[:, 1].copy()

    def _judged(
        self,
        columns: dict[str, Sequence[object]],
        position: tuple[Floats, Floats],
        required_m: Floats,
        geometry: pa.Array,
    ) -> pa.Table:
        centre_m, bearing_deg = distance_bearing(self._lon, self._lat, *position)
        # To the centimetre, so that what stands at the very distance is not too near.
        distance_m = np.round(np.maximum(centre_m - self._radius_m, 0), 2)
        margin_m, unrated = np.round(distance_m - required_m, 2), np.isnan(required_m)
        table = pa.table(
            {
                **columns,
                "lon": position[0],
                "lat": position[1],
                "distance_m": distance_m,
                "bearing_deg": pa.array(bearing_deg, mask=distance_m == 0),
                "required_m": pa.array(required_m, mask=unrated),
                "margin_m": pa.array(margin_m, mask=unrated),
                "too_near": pa.array(margin_m < 0, mask=unrated),
                "geometry": geometry,
            }
        )
        return table.sort_by("margin_m")

    def _write_list(self, name: str, table: pa.Table, unrated: int) -> Spacing:
        write_table(self._out / f"{name}.parquet", table)
        too_near = len(table.filter(table["too_near"]))
        return Spacing(listed=len(table), too_near=too_near, unrated=unrated)
