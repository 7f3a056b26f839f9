"""What a map is made from: each channel's used local means, and the cells within their reach."""

import logging
import math
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import shapely
from scipy.spatial import KDTree

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.common.quantities import format_frequency
from drivetest.formats.crs import LocalPlane
from drivetest.method.arrays import Floats, Ints
from drivetest.method.mobile import bin_length_m
from drivetest.procedures.mobile.mapping.covariance import Sites, distinct_sites
from drivetest.procedures.mobile.mapping.kriging import MIN_SITES
from drivetest.store.folder import RunFolder
from drivetest.store.summary import ChannelSummary
from drivetest.store.tables import read_table

_REACH_BINS = 5
_LEAST_REACH_M, _MOST_REACH_M = 300.0, 1000.0
_AROUND = np.array([(east, north) for east in (-1, 0, 1) for north in (-1, 0, 1)])
_QUARTERS = np.array([(0, 0), (1, 0), (0, 1), (1, 1)])


class Roads:
    """Where one channel was measured, and how far from there a prediction is given."""

    def __init__(self, places_m: Floats, bin_m: float) -> None:
        self._tree = KDTree(places_m)
        self.reach_m = min(max(_REACH_BINS * bin_m, _LEAST_REACH_M), _MOST_REACH_M)

    def distance_m(self, places_m: Floats, within_m: float) -> Floats:
        """To the nearest road, and infinite beyond `within_m`."""
        return np.asarray(self._tree.query(places_m, distance_upper_bound=within_m)[0])

    def cell_reach_m(self, cell_m: float) -> float:
        """The reach for cells' centres. A cell that a road crosses is mapped, however large."""
        return max(self.reach_m, cell_m * 0.71)

    def cells(self, cell_m: float, most: int) -> Ints | None:
        """The column and row of each cell in reach, neighbours together. None if over `most`.

        Large squares are quartered down to cells, so the work follows the roads and not the
        box around them, and too many cells are known early.
        """
        reach_m = self.cell_reach_m(cell_m)
        if math.pi * reach_m**2 > 2 * most * cell_m**2 + 8 * reach_m * cell_m:
            return None
        halvings = max(math.ceil(math.log2(reach_m / cell_m)), 0)
        held = np.unique(np.floor(self._tree.data / (cell_m * 2**halvings)), axis=0)
        squares = np.unique((held[:, None] + _AROUND).reshape(-1, 2), axis=0).astype(np.int64)
        while True:
            side_m = cell_m * 2**halvings
            corner_m = (side_m - cell_m) / math.sqrt(2)  # to the centre of its furthest cell
            distance_m = self.distance_m((squares + 0.5) * side_m, reach_m + corner_m)
            if np.count_nonzero(distance_m <= reach_m - corner_m) * 4**halvings > most:
                return None
            squares = squares[np.isfinite(distance_m)]
            if not halvings:
                return squares
            squares, halvings = (2 * squares[:, None] + _QUARTERS).reshape(-1, 2), halvings - 1


def opacity(distance_m: Floats, reach_m: float) -> Floats:
    """1 up to half the reach, and from there down to nothing."""
    return np.clip(2 - 2 * distance_m / reach_m, 0, 1)


MOST_EXTENT_M = 2_000_000  # over this, one plane would stretch lengths by more than 1 %
NO_SIGNAL_DB = 20.0  # below the lowest local mean, and below the threshold
_ROAD_STEP_M = 60.0
_MOST_ROAD_STEPS = 200


@dataclass(frozen=True)
class Measured:
    channel: ChannelSummary
    sites: Sites
    roads: Roads


def read_measured(
    run: RunFolder, channels: list[ChannelSummary]
) -> tuple[LocalPlane, list[Measured]]:
    """A channel with too few bins is left out with a warning, unless that leaves none."""
    bins = _used_bins(run, [channel.frequency_hz for channel in channels])
    lon, lat = bins["lon"].to_numpy(), bins["lat"].to_numpy()
    plane = LocalPlane.around(lon, lat) if len(bins) else LocalPlane(0, 0)
    places_m = np.column_stack(plane.to_metres(lon, lat))
    if not (np.abs(places_m) <= MOST_EXTENT_M / 2).all():
        raise InputError(
            _(
                "The local means lie more than {most:g} km apart, which is too far for one map. "
                "Map each region's runs on their own, or check the positions.",
                most=MOST_EXTENT_M / 1000,
            )
        )
    found, too_few = [], []
    for channel in channels:
        rows = bins["frequency_hz"].to_numpy() == channel.frequency_hz
        own, bin_m = bins.filter(rows), bin_length_m(channel.frequency_hz)
        samples = own["samples"].to_numpy().astype(float)
        sites = Sites(
            places_m[rows], _with_dead_road(own["field_dbuvm"].to_numpy(), channel), samples
        )
        distinct = distinct_sites(sites, bin_m) if len(sites) else sites
        if len(distinct) < MIN_SITES:
            too_few.append(_too_few(channel, len(distinct)))
            continue
        roads_m = np.vstack([sites.places_m, _along_bins(own, plane, bin_m)])
        found.append(Measured(channel, distinct, Roads(roads_m, bin_m)))
    if not found:
        raise InputError("\n".join(too_few) or _("This run has no local means to map."))
    for message in too_few:
        logging.getLogger(__name__).warning(message)
    return plane, found


def _with_dead_road(fields_dbuvm: Floats, channel: ChannelSummary) -> Floats:
    """Road with no signal has no level, and must be weak on the map all the same."""
    lowest_dbuvm = np.fmin.reduce(fields_dbuvm, initial=np.array(channel.threshold_dbuvm, float))
    return np.where(
        np.isnan(fields_dbuvm), np.nan_to_num(lowest_dbuvm) - NO_SIGNAL_DB, fields_dbuvm
    )


def _used_bins(run: RunFolder, frequencies_hz: list[int]) -> pa.Table:
    columns = ["frequency_hz", "lon", "lat", "samples", "field_dbuvm", "weight"]
    if any(bin_length_m(hz) > _ROAD_STEP_M for hz in frequencies_hz):
        columns.append("geometry")
    wanted = (pc.field("weight") > 0) & pc.field("frequency_hz").isin(frequencies_hz)
    known = pc.field("lon").is_valid()
    return read_table(run.table_path("local_means"), columns).filter(wanted & known)


def _along_bins(bins: pa.Table, plane: LocalPlane, bin_m: float) -> Floats:
    """Places on the road of long bins: at 1 MHz their midpoints lie 12 km apart."""
    if bin_m <= _ROAD_STEP_M:
        return np.empty((0, 2))
    shapes = shapely.from_wkb(bins["geometry"].to_numpy())
    lines = shapes[shapely.get_dimensions(shapes) == 1]
    steps = min(math.ceil(bin_m / _ROAD_STEP_M), _MOST_ROAD_STEPS)
    shares = (np.arange(steps) + 0.5) / steps
    points = shapely.line_interpolate_point(lines[:, None], shares, normalized=True)
    return np.column_stack(plane.to_metres(*shapely.get_coordinates(points).T))


def _too_few(channel: ChannelSummary, places: int) -> str:
    return _(
        "{frequency}: too few bins for a map. It needs used local means at {least} different "
        "places, and has {places}. Drive at least {length:,.0f} m with a position fix, or pool "
        "several runs with drivetest analyze.",
        frequency=format_frequency(channel.frequency_hz),
        least=MIN_SITES,
        places=places,
        length=math.ceil((MIN_SITES + 1) * bin_length_m(channel.frequency_hz) / 100) * 100,
    )
