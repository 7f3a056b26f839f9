"""Finding a table's coordinate columns, and reading them as WGS 84 degrees."""

import re
from collections.abc import Callable, Iterator

import numpy as np

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.formats.tables.cells import Decimal, degrees, split_number
from drivetest.formats.tables.columns import Column, fold_name, listing, pick, with_role
from drivetest.formats.tables.large import Batch, LargeTable, distinct, each_distinct, plain_numbers
from drivetest.method.arrays import Floats
from drivetest.method.geodesy import wrap_lon

Convert = Callable[[Floats, Floats], tuple[Floats, Floats]]

_OF_OTHERS = re.compile(
    r"^(tx|t|bs|site|cell|transmitter|station|gateway|gw)(lat|lon|lng|lgt)|发射|基站|台站|err|acc"
)
_AXIS = re.compile("lat(itude)?|lon(g(itude)?)?|lng|lgt|[经纬經緯]度")
_MANY_PLACES = 10
_NEAR_ZERO_DEG = 0.5
_NEGATIVE_SIDE = re.compile(r"[(\[°_ ][SW][)\]]?$|南纬|西经")
_AREA_MARGIN_DEG = 6.0  # projections are used some way beyond their own zone


def find_positions(
    table: LargeTable, lon: str | None, lat: str | None, crs: str | None
) -> "PositionReader | None":
    """A reader for the columns that the user names or the table suggests, if it has any."""
    roles = [("lon", "lat"), ("x", "y")]
    if crs and _is_projected(crs):
        roles.reverse()
    for east_role, north_role in roles:
        easts = [pick(table.columns, lon)] if lon else _candidates(table, east_role)
        norths = [pick(table.columns, lat)] if lat else _candidates(table, north_role)
        pairs = _pairs(easts, norths)
        if pair := (pairs[0] if len(pairs) == 1 and (lon or lat) else _moving(table, pairs)):
            return PositionReader(table, pair[0], pair[1], crs)
        east = easts[0] if lon else _one(table, with_role(easts, east_role), "--lon")
        north = norths[0] if lat else _one(table, with_role(norths, north_role), "--lat")
        if east and north:
            return PositionReader(table, east, north, crs)
    if lon or lat:
        raise InputError(_("{file}: give both --lat and --lon.", file=table.path))
    return None


def _candidates(table: LargeTable, role: str) -> list[Column]:
    return [c for c in table.columns if c.suggests(role) and not _is_hemispheres(table, c, "NSEW")]


def _pairs(easts: list[Column], norths: list[Column]) -> list[list[Column]]:
    """Such as "rx long" with "rx lat"."""
    return [[e, n] for e in easts for n in norths if _AXIS.sub("", e.key) == _AXIS.sub("", n.key)]


def _place_count(table: LargeTable, pair: list[Column]) -> int:
    """How many places the first rows have, not counting 0, 0."""
    return max(len({text for text in table.sample(c) if text.strip("0.,")}) for c in pair)


def _moving(table: LargeTable, pairs: list[list[Column]]) -> list[Column]:
    """Of several positions, the only one that moves."""
    pairs = [pair for pair in pairs if not re.search("err|acc|dev", pair[0].key)]
    if len(pairs) < 2:
        return []
    counts = [_place_count(table, pair) for pair in pairs]
    moving = [pair for pair, count in zip(pairs, counts, strict=True) if count > 1]
    # The serving cell's place changes now and then too, even while the vehicle stands.
    few = moving and _OF_OTHERS.search(moving[0][0].key) and max(counts) < _MANY_PLACES
    return moving[0] if len(moving) == 1 and not few else []


def standing_places(table: LargeTable, route: "PositionReader") -> Iterator[tuple[str, str]]:
    """The titles and the cells of each other position that the first rows never change."""
    for east, north in _pairs(_candidates(table, "lon"), _candidates(table, "lat")):
        if east == route.east:
            continue
        cells = [table.sample(column) for column in (north, east)]
        if all(len(each) > 1 == len(set(each)) for each in cells):
            yield f"{north.title} + {east.title}", f"{cells[0][0]}, {cells[1][0]}"


def _one(table: LargeTable, found: list[Column], flag: str) -> Column | None:
    found = [c for c in found if not _OF_OTHERS.search(c.key)] or found
    if len(found) > 1:
        raise InputError(
            _(
                "{file}: the position could be in any of {columns}. Choose with {flag}.",
                file=table.path,
                columns=listing(found),
                flag=flag,
            )
        )
    return found[0] if found else None


def _is_hemispheres(table: LargeTable, column: Column, letters: str) -> bool:
    sample = table.sample(column)
    return bool(sample) and {text.upper() for text in sample} <= set(letters)


def _is_projected(crs: str) -> bool:
    from drivetest.formats.crs import parse_crs

    return fold_name(crs) not in ("cgcs2000", "gcj02") and bool(parse_crs(crs).is_projected)


class PositionReader:
    """Gives NaN where a row has no position, and leaves 0, 0 as it is."""

    def __init__(self, table: LargeTable, east: Column, north: Column, crs: str | None) -> None:
        self._table, self._crs = table, crs
        self.east, self.north = east, north
        self._sides = {
            column.index: table.columns[column.index + 1]
            for column, letters in ((east, "EW"), (north, "NS"))
            if column.index + 1 < len(table.columns)
            and _is_hemispheres(table, table.columns[column.index + 1], letters)
        }
        self._convert: Convert | None = None
        self._least_deg = [np.nan, np.nan]  # of each axis, the nearest to zero that was seen
        self.read(table.head)

    @property
    def numeric(self) -> list[Column]:
        return [self.east, self.north]

    @property
    def textual(self) -> list[Column]:
        return list(self._sides.values())

    def read(self, batch: Batch) -> tuple[Floats, Floats]:
        x, y = self._numbers(batch, self.east, "EW"), self._numbers(batch, self.north, "NS")
        x, y = self._without_lone_zeros(x, y)
        if self._convert is None:
            placed = np.isfinite(x) & np.isfinite(y) & (x != 0) & (y != 0)
            if placed.any():
                self._convert = self._choose(x[placed], y[placed])
        lon, lat = (self._convert or _as_degrees)(x, y)
        if self._convert is _as_degrees and _within(lon, 180) and _within(lat, 90):
            return lon, lat
        on_earth = (lon >= -180) & (lon <= 360) & (abs(lat) <= 90)
        lon, lat = np.where(on_earth, lon, np.nan), np.where(on_earth, lat, np.nan)
        zero = (x == 0) & (y == 0)
        return np.where(zero, 0, np.where(lon > 180, wrap_lon(lon), lon)), np.where(zero, 0, lat)

    def _without_lone_zeros(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Loggers write 0 for half a position too. It is real only on a route that passes it."""
        for axis, values in enumerate((x, y)):
            if (zero := values == 0).any() or np.isnan(self._least_deg[axis]):
                others = abs(values[~zero])
                self._least_deg[axis] = np.fmin.reduce(others, initial=self._least_deg[axis])
                metres = self.east.suggests("x") or self.east.unit in ("m", "km")
                if self._least_deg[axis] > _NEAR_ZERO_DEG and not metres:
                    x, y = np.where(zero, 0, x), np.where(zero, 0, y)
        return x, y

    def _numbers(self, batch: Batch, column: Column, hemispheres: str) -> Floats:
        decimal = self._table.decimal
        values = plain_numbers(batch[column], decimal)
        if values is None:
            found, index = each_distinct(
                self._table, batch, column, lambda text: _coordinate(text, hemispheres, decimal)
            )
            values = np.array(found, dtype=float)[index]
        if side := self._sides.get(column.index):
            letters, index = distinct(batch[side])
            negative = np.array([text.upper() == hemispheres[1] for text in letters], dtype=bool)
            return np.where(negative[index], -abs(values), values)
        return -abs(values) if _NEGATIVE_SIDE.search(column.heading) else values

    def _choose(self, x: Floats, y: Floats) -> Convert:
        if self._crs and _is_projected(self._crs):
            return self._from_projected(self._crs, x, y)
        middle_x, middle_y = float(np.median(abs(x))), float(np.median(abs(y)))
        in_metres = self.east.unit in ("m", "km") or self.east.suggests("x")
        minutes = np.mean((abs(x) % 100 < 60) & (abs(y) % 100 < 60)) > 0.95
        plain: Convert
        gauss_krueger = self._crs and fold_name(self._crs) == "cgcs2000"
        if middle_y <= 90 and middle_x <= 360 and self.east.unit not in ("m", "km"):
            plain = _as_degrees
        elif middle_y <= 180 and middle_x <= 90 and not in_metres and not self._sides:
            raise self._refusal(x, y, _("They look swapped. Name them with --lat and --lon."))
        elif middle_y <= 9000 and middle_x <= 18_000 and minutes and not in_metres:
            plain = _from_nmea
        elif gauss_krueger and 13e6 < max(middle_x, middle_y) < 46e6:
            zone = int(max(middle_x, middle_y) // 1e6)
            # Zones 13 to 23 are 6° wide, and zones 25 to 45 are 3° wide.
            return self._from_projected(f"EPSG:{zone + (4478 if zone < 24 else 4488)}", x, y)
        else:
            remedy = _("They are not degrees. Name their system, such as --crs EPSG:32650.")
            raise self._refusal(x, y, remedy)
        if not self._crs or gauss_krueger:  # CGCS2000 is within centimetres of WGS 84
            return plain
        shift = _to_wgs84(self._crs)
        return lambda east, north: shift(*plain(east, north))

    def _from_projected(self, written: str, x: Floats, y: Floats) -> Convert:
        """Surveyors call the northing X. Of the two ways round, one lands in the system's area."""
        from drivetest.formats.crs import parse_crs

        convert, area = _to_wgs84(written), parse_crs(written).area_of_use
        if np.median(abs(x)) <= 360 and np.median(abs(y)) <= 180:
            raise self._refusal(x, y, _("They look like degrees. Leave out --crs."))

        def fits(east: Floats, north: Floats) -> bool:
            middle = convert(np.median(east, keepdims=True), np.median(north, keepdims=True))
            lon, lat = (float(axis[0]) for axis in middle)
            if area is None or not np.isfinite(lon):
                return bool(np.isfinite(lon))
            span = (area.east - area.west) % 360 or 360
            within = (lon - area.west + _AREA_MARGIN_DEG) % 360 <= span + 2 * _AREA_MARGIN_DEG
            return within and area.south - _AREA_MARGIN_DEG <= lat <= area.north + _AREA_MARGIN_DEG

        if fits(x, y):
            return convert
        if fits(y, x):
            return lambda north, east: convert(east, north)
        raise self._refusal(
            x, y, _("They lie outside the area of {crs}. Check --crs.", crs=written)
        )

    def _refusal(self, x: Floats, y: Floats, remedy: str) -> InputError:
        found = _(
            "{file}: columns {east} and {north} hold {x:.10g} and {y:.10g}.",
            file=self._table.path,
            east=self.east.title,
            north=self.north.title,
            x=x[0],
            y=y[0],
        )
        return InputError(f"{found} {remedy}")


def _coordinate(text: str, hemispheres: str, decimal: Decimal) -> float:
    # Nobody groups the thousands of degrees, so there a lone mark is always the decimal one.
    if not re.fullmatch(r"[-+]?\d{1,3}[.,]\d{3}", text):
        number = split_number(text, decimal)
        if number and number[1] in ("", "m", "deg"):
            return number[0]
    value = degrees(text, hemispheres)
    return np.nan if value is None else value


def _within(values: Floats, most: float) -> bool:
    return bool(values.min(initial=0) >= -most and values.max(initial=0) <= most)


def _as_degrees(lon: Floats, lat: Floats) -> tuple[Floats, Floats]:
    return lon, lat


def _from_nmea(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """From dddmm.mmmm."""

    def convert(written: Floats) -> Floats:
        whole, minutes = np.divmod(np.where(np.isfinite(written), abs(written), np.nan), 100)
        return np.where(minutes < 60, np.copysign(whole + minutes / 60, written), np.nan)

    return convert(x), convert(y)


def _to_wgs84(written: str) -> Convert:
    from pyproj import Transformer

    from drivetest.formats.crs import WGS84, gcj02_to_wgs84, parse_crs, project

    if fold_name(written) == "gcj02":
        return gcj02_to_wgs84
    transformer = Transformer.from_crs(parse_crs(written), WGS84, always_xy=True)

    return lambda x, y: project(transformer.transform, x, y)
