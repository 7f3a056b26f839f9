"""What a single run and a campaign share once they have their bins: zones, tables, summary."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from drivetest.analysis.mobile.coverage import sum_up
from drivetest.analysis.mobile.options import Options
from drivetest.analysis.mobile.parts import Part, Setup
from drivetest.analysis.mobile.zoning import AlongRoute, Zoning
from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.common.progress import progress
from drivetest.common.quantities import format_frequency
from drivetest.method.arrays import Floats
from drivetest.store.meaning import threshold_not_compared
from drivetest.store.summary import ChannelSummary, Summary
from drivetest.survey.model import Survey
from drivetest.survey.services import contradictions

if TYPE_CHECKING:  # the GIS libraries load slowly, and zones along a route need none
    from drivetest.analysis.mobile.ground import Areas


def read_areas(options: Options) -> "Areas | None":
    """Read before the long work, so that a bad file is refused at once."""
    if options.areas is None:
        return None
    from drivetest.analysis.mobile.ground import Areas

    return Areas.read(options.areas)


def conclude(
    setups: Sequence[Setup],
    parts: Sequence[Part],
    survey: Survey,
    areas: "Areas | None",
    out: Path,
    *,
    campaign: bool,
) -> Summary:
    """Write the tables that come from bins."""
    parts = [part for part in parts if len(part.bins)]
    warnings = [contradiction.message for contradiction in contradictions(survey)]
    lon, lat = _some_places(parts)
    zoning = _zoning(setups, survey, areas, (lon, lat), warnings) if parts else AlongRoute(None)
    with progress(_("Summing up the zones")):
        coverage = sum_up(parts, survey, zoning, out, partitioned=campaign)
    used = sum(channel.used_bins for channel in coverage.channels)
    if areas and used and coverage.outside == used:
        raise areas.missed(lon, lat)
    if coverage.outside:
        warnings.append(
            _(
                "{outside} of the {used} used bins lie in no zone.",
                outside=coverage.outside,
                used=used,
            )
        )
    calibrated = setups[0].calibration.calibrated
    warnings += _unmet(survey, coverage.channels, calibrated=calibrated)
    return Summary(
        survey=survey,
        calibrated=calibrated,
        simulated=any(setup.info.simulated for setup in setups),
        nominal=any(channel.nominal for channel in coverage.channels),
        average=setups[0].average,
        zones=zoning.kind,
        channels=coverage.channels,
        warnings=warnings,
    )


def _unmet(survey: Survey, channels: list[ChannelSummary], *, calibrated: bool) -> Iterator[str]:
    """What the survey asks for, and the tables cannot give."""
    measured = {channel.frequency_hz for channel in channels}
    absent = [c.frequency_hz for c in survey.channels if c.frequency_hz not in measured]
    if measured and absent:
        names = ", ".join(map(format_frequency, absent))
        yield _("Nothing was measured on these channels: {names}.", names=names)
    if all(channel.threshold_dbuvm is not None for channel in channels):
        return
    if not calibrated and any(channel.threshold_dbuvm is not None for channel in survey.channels):
        yield threshold_not_compared()
    elif survey.analysis.required_share:
        yield _("required_share needs a threshold. Give each channel one, or add --threshold.")


def _some_places(parts: Sequence[Part]) -> tuple[Floats, Floats]:
    """Enough of the bins' places to say where the route lies."""
    places = [np.empty((2, 0))]
    for part in parts:
        lon, lat = part.bins.column("lon"), part.bins.column("lat")
        placed = np.flatnonzero(np.isfinite(lon))
        placed = placed[:: 1 + len(placed) // 1000]
        places.append(np.stack([lon[placed], lat[placed]]))
    lon, lat = np.hstack(places)
    return lon, lat


def _zoning(
    setups: Sequence[Setup],
    survey: Survey,
    areas: "Areas | None",
    places: tuple[Floats, Floats],
    warnings: list[str],
) -> Zoning:
    options = setups[0].options
    size_m = options.grid_m or options.zone_m or survey.analysis.zone_m
    if not len(places[0]):
        if areas or options.grid_m:
            raise InputError(
                _("No bin has a position, so zones can only follow the route. Use --zone.")
            )
        return AlongRoute(size_m)
    if areas:
        return areas
    routes = all(setup.info.layout == "route" for setup in setups)
    # Only on the ground do several runs come to one result.
    if routes and not options.grid_m and (options.zone_m or len(setups) == 1):
        return AlongRoute(size_m)
    if options.zone_m:
        warnings.append(_("Rows that form no route have no zones along it. A grid is used."))
    from drivetest.analysis.mobile.ground import Grid

    return Grid(size_m, *places)
