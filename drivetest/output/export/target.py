"""--crs: the coordinates that an export is written in."""

import logging
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import shapely
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.formats import crs as systems
from drivetest.method.arrays import Floats
from drivetest.output.export.layers import Shapes, cut_at_180

# GCJ-02 has no code. Declared on WGS 84, a GIS lays it unshifted over Chinese map tiles.
_GCJ02 = (
    'GEOGCS["GCJ-02",DATUM["WGS_1984",SPHEROID["WGS 84",6378137,298.257223563]],'
    'PRIMEM["Greenwich",0],UNIT["degree",0.0174532925199433]]'
)
_CGCS2000_DATUM = "China 2000"  # within centimetres of WGS 84
_NEAR_AREA_DEG = 3.0

_warn = logging.getLogger(__name__).warning


@dataclass(frozen=True)
class Target:
    """x is always the easting or the longitude, whatever order the CRS itself declares."""

    crs: CRS
    gcj02: bool = False

    @classmethod
    def chosen(cls, written: str | None, centre: tuple[float, float] | None) -> Self:
        """The system that --crs names, for data around `centre`."""
        word = "".join(filter(str.isalnum, (written or "wgs84").lower()))
        if word == "wgs84":
            return cls(CRS(systems.WGS84))
        if word == "gcj02":
            if centre and not systems.in_gcj02_area(*np.array(centre)[:, None]).all():
                _warn(_("Outside China, GCJ-02 is the same as WGS 84: nothing is shifted."))
            return cls(CRS(_GCJ02), gcj02=True)
        if word == "cgcs2000":
            zone = systems.gauss_krueger_zone(centre[0]) if centre else 20
            return cls(systems.gauss_krueger_crs(zone))
        try:
            target = cls(systems.parse_crs(written or "").to_2d())
        except InputError as error:
            raise InputError(f"--crs: {error}") from None
        if centre:
            target._check(*centre)
        return target

    @property
    def name(self) -> str:
        code = None if self.gcj02 else self.crs.to_authority(min_confidence=100)
        if code:
            return f"{self.crs.name} ({':'.join(code)})"
        return self.crs.srs if self.crs.name == "unknown" else self.crs.name

    @property
    def is_wgs84(self) -> bool:
        return not self.gcj02 and self.crs.equals(systems.WGS84, ignore_axis_order=True)

    @cached_property
    def _transformer(self) -> Transformer:
        try:
            return Transformer.from_crs(systems.WGS84, self.crs, always_xy=True)
        except ProjError:
            raise self._out_of_range() from None

    def xy(self, lon: Floats, lat: Floats) -> tuple[Floats, Floats]:
        if self.gcj02:
            return systems.wgs84_to_gcj02(lon, lat)
        return systems.project(self._transformer.transform, lon, lat)

    def lon_lat(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Back to WGS 84."""
        if self.gcj02:
            return systems.gcj02_to_wgs84(x, y)
        return systems.project(self._transformer.transform, x, y, direction="INVERSE")

    def shapes(self, shapes: Shapes) -> Shapes:
        shapes = cut_at_180(shapes)
        if self.is_wgs84:
            return shapes
        moved: Shapes = shapely.transform(shapes, self.xy, interleaved=False)
        xy, rows = shapely.get_coordinates(moved, return_index=True)
        if len(lost := np.unique(rows[~np.isfinite(xy).all(axis=1)])):
            _warn(
                _(
                    "{count} rows lie where {crs} does not reach, and are written without a shape.",
                    count=len(lost),
                    crs=self.name,
                )
            )
            moved[lost] = None
        return moved

    def _out_of_range(self) -> InputError:
        return InputError(
            _(
                "--crs: {crs} cannot show these places. Choose a system made for their region.",
                crs=self.name,
            )
        )

    def _check(self, lon: float, lat: float) -> None:
        if not np.isfinite(self.xy(np.array([lon]), np.array([lat]))).all():
            raise self._out_of_range()
        if area := self.crs.area_of_use:
            width = (area.east - area.west) % 360 or 360
            beside = (lon - area.west + _NEAR_AREA_DEG) % 360 <= width + 2 * _NEAR_AREA_DEG
            if not (beside and area.south - _NEAR_AREA_DEG <= lat <= area.north + _NEAR_AREA_DEG):
                _warn(_("{crs} is made for another region, and distorts this one.", crs=self.name))
        datum = self.crs.datum.name if self.crs.datum else ""
        used = self._transformer
        if "unavailable" in used.description:  # one of several, chosen by the place
            used = used.get_last_used_operation()
        if "ballpark" in used.description.lower() and datum != _CGCS2000_DATUM:
            _warn(
                _(
                    "No datum shift from WGS 84 to {crs} is known here, so places may be off by "
                    "100 m or more.",
                    crs=self.name,
                )
            )
