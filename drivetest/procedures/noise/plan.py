"""`plan` for a noise survey: its points as GeoPackage and GPX, and the days that they take."""

import math
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import geopandas as gpd
import shapely

from drivetest.common.errors import InputError
from drivetest.common.files import publication
from drivetest.common.language import _
from drivetest.common.quantities import format_frequency
from drivetest.formats.crs import WGS84
from drivetest.formats.gpx import Waypoint, write_gpx
from drivetest.method.noise import rules
from drivetest.procedures.noise.channels import noise_channels
from drivetest.procedures.noise.layout import PlannedPoint, PointLayout, square_outlines
from drivetest.procedures.procedure import Plan
from drivetest.store.inputs import refuse_overwriting, survey_inputs
from drivetest.survey.model import Survey

MOVING_S = 15 * 60  # to drive to the next point and set up
TUNING_S = 15  # to find each free frequency
ARTERY_VISITS = 2  # at a busy and at a quiet time (7.3)


def plan(survey: Survey, survey_path: Path, out: Path | None) -> Plan:
    frequencies_hz = [channel.frequency_hz for channel in noise_channels(survey)]
    point_s = len(frequencies_hz) * (rules.MEASURING_S + TUNING_S) + MOVING_S
    lines = [
        _(
            "Frequencies: {frequencies}, 8 minutes each. A point takes about {minutes} minutes, "
            "with {moving} for the move.",
            frequencies=", ".join(map(format_frequency, frequencies_hz)),
            minutes=round(point_s / 60),
            moving=MOVING_S // 60,
        )
    ]
    points = PointLayout(survey.noise).points
    if survey.noise.layer and not points:
        raise InputError(
            _(
                'No square of the grid lies in {file}. Use grid = "0.5 km", or a larger area.',
                file=survey.noise.layer,
            )
        )
    if not points and out:
        raise InputError(_no_layer())
    visits = len(points) * (ARTERY_VISITS if survey.noise.purpose == "artery" else 1)
    days = math.ceil(visits / _points_a_day(point_s))
    files = _write(points, _stem(survey, survey_path, out)) if points else []
    areas = Counter(point.area for point in points)
    result = {
        "procedure": "noise",
        "purpose": survey.noise.purpose,
        "channels": [{"frequency_hz": frequency_hz} for frequency_hz in frequencies_hz],
        "points": [point._asdict() for point in points],
        "areas": dict(areas),
        "minutes_per_point": point_s / 60,
        "days": days,
        "files": [str(file) for file in files],
    }
    if not points:
        return Plan(result, [*lines, _no_layer()])
    lines += [
        _("Points to measure: {count}", count=len(points)),
        *(f"  {rules.area_label(area)}: {count}" for area, count in areas.most_common(12)),
        _("Days for one vehicle, in 7:30–12:00 and 13:30–18:00: {days}", days=days),
        *(_("Wrote {file}", file=file) for file in files),
        _(
            'At each point: drivetest log {survey} --point "{point}" --out RUN',
            survey=survey_path,
            point=points[0].name,
        ),
    ]
    return Plan(result, lines)


def _no_layer() -> str:
    return _('To lay out points, name a GIS file under [noise]: layer = "city.gpkg".')


def _points_a_day(point_s: float) -> float:
    """Whole points in each half of the day, which starts with the vehicle in place."""
    halves_s = [3600 * (end - start) for start, end in rules.CENSUS_HOURS]
    whole = sum((half_s + MOVING_S) // point_s for half_s in halves_s)
    return whole or sum(halves_s) / point_s


def _stem(survey: Survey, survey_path: Path, out: Path | None) -> Path:
    """The name of both files, without its ending."""
    default = f"{survey_path.stem}-points"
    if out is None:
        stem = survey_path.with_name(default)
    elif out.suffix.lower() in (".gpkg", ".gpx"):
        stem = out.with_suffix("")
    else:
        stem = out / default
    layer = survey.noise.layer
    if layer and any(file.exists() and file.samefile(layer) for file in _files(stem)):
        raise InputError(_("{file} is the survey's own layer. Choose another --out.", file=layer))
    refuse_overwriting(_files(stem), survey_inputs(survey))
    return stem


def _files(stem: Path) -> list[Path]:
    return [stem.with_name(stem.name + ending) for ending in (".gpkg", ".gpx")]


def _write(points: Sequence[PlannedPoint], stem: Path) -> list[Path]:
    package, gpx = _files(stem)
    names, areas, lon, lat = zip(*points, strict=True)
    columns = {"point": names, "area": areas, "lon": lon, "lat": lat}
    layers = {"points": shapely.points(lon, lat)}
    if all(outlines := square_outlines(names)):
        layers["squares"] = outlines
    waypoints = [Waypoint(p.lon, p.lat, p.name, rules.area_label(p.area)) for p in points]
    with publication(stem.parent) as files:
        for layer, shapes in layers.items():
            frame = gpd.GeoDataFrame(columns, geometry=shapes, crs=WGS84)
            frame.to_file(files.made / package.name, layer=layer)
        write_gpx(files.made / gpx.name, waypoints=waypoints)
        files.publish(package.name)
    return [package, gpx]
