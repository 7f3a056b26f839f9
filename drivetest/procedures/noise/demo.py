"""A census of a simulated town's radio noise, with no hardware. Every figure in it is invented."""

import json
import random
from datetime import datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import shapely

from drivetest.acquire.options import LogOptions
from drivetest.common.clock import VirtualClock
from drivetest.common.language import _, language, use_language
from drivetest.common.progress import progress
from drivetest.formats.crs import LocalPlane
from drivetest.method.noise.formulas import NoiseLine
from drivetest.procedures.noise.layout import PlannedPoint, PointLayout, Square
from drivetest.procedures.noise.log import log
from drivetest.procedures.noise.plan import plan
from drivetest.procedures.noise.simulated import NoiseScene
from drivetest.procedures.procedure import Demo
from drivetest.survey.loading import load_survey
from drivetest.survey.model import Survey

START = datetime(2025, 6, 2, 8, tzinfo=ZoneInfo("Asia/Shanghai"))
CORNER = Square(20_446_000, 4_418_000, 1000)
TOWN = (  # from the south
    ("industrial", "industrial", "suburban"),
    ("residential", "commercial", "commercial"),
    ("suburban", "residential", "residential"),
)
LINES = {
    "industrial": NoiseLine(82.0, -21.0),
    "commercial": NoiseLine(77.0, -20.0),
    "residential": NoiseLine(72.0, -20.0),
    "suburban": NoiseLine(65.0, -19.0),
}
# One point is measured in the evening, and one too far from its place, to show those rules.
LATE_POINT, FAR_POINT = 1, 2

SURVEY = """\
procedure = "noise"
timezone = "Asia/Shanghai"

[receiver]
kind = "simulated"

[[antenna]]
name = "{rod}"
band = ["0.15 MHz", "30 MHz"]
factor = 10.0
polarisation = "vertical"

[[antenna]]
name = "{discone}"
band = ["30 MHz", "1000 MHz"]
gain = 2.15
height = "3 m"
polarisation = "vertical"

[cable]
loss = 1.0

[noise]
layer = "town.geojson"
grid = "1 km"
bandwidth = "10 kHz"
bandwidth_kind = "rbw"
fast_hours = ["06:00-08:00"]
receiver_vswr = 1.5
antenna_vswr = 2.0
overload_factor = "30 dB"

[noise.report]
background = "{background}"

[record]
place = "{place}"
"""


def demo(out: Path) -> Demo:
    survey_path = _write_inputs(out)
    survey = load_survey(survey_path)
    plan(survey, survey_path, out / "points.gpkg")
    points = PointLayout(survey.noise).points
    # The logger words its status 400,000 times, and is quicker with the language settled.
    with (
        progress(_("Measuring a simulated town's noise"), len(points) + 1) as advance,
        use_language(language()),
    ):
        runs = []
        for number, point in enumerate(points):
            runs.append(_visit(survey, point, number, out / "runs" / point.name))
            advance(1)
        runs.append(_visit(survey, points[LATE_POINT], len(points), out / "runs" / "day", day=True))
    planned = [out / "points.gpkg", out / "points.gpx"]
    return Demo(runs, out / "run", "report.xlsx", "noise.gpkg", files=planned)


def _visit(
    survey: Survey, point: PlannedPoint, number: int, out: Path, *, day: bool = False
) -> Path:
    chance = random.Random(number)
    hours = 12 if number == LATE_POINT else (0, 1.25, 2.5, 6, 7.25, 8.5)[number % 6]
    start = START + timedelta(days=2 if day else number // 6, hours=hours)
    east_m = 380 if number == FAR_POINT else chance.uniform(-120, 120)
    lon, lat = LocalPlane(point.lon, point.lat).to_degrees(east_m, chance.uniform(-120, 120))
    line = LINES[point.area]
    line = line._replace(intercept_db=line.intercept_db + chance.gauss(0, 1.5))
    options = LogOptions(
        out,
        point=point.name,
        self_noise=number == 0,
        day=day,
        clock=VirtualClock(start.timestamp()),
    )
    log(survey, options, scene=NoiseScene(line, seed=number), position=(float(lon), float(lat)))
    return out


def _write_inputs(out: Path) -> Path:
    features = [
        {
            "type": "Feature",
            "properties": {"kind": kind},
            "geometry": shapely.geometry.mapping(
                Square(CORNER.west_m + 1000 * column, CORNER.south_m + 1000 * row, 1000).outline
            ),
        }
        for row, kinds in enumerate(TOWN)
        for column, kind in enumerate(kinds)
    ]
    out.mkdir(parents=True, exist_ok=True)
    layer = json.dumps({"type": "FeatureCollection", "name": "town", "features": features})
    (out / "town.geojson").write_text(layer, encoding="utf-8")
    survey = SURVEY.format(
        rod=_("1 m rod"),
        discone=_("discone"),
        place=_("Simulated town"),
        background=_("A simulated town of nine squares, in which the noise follows known lines."),
    )
    (out / "survey.toml").write_text(survey, encoding="utf-8")
    return out / "survey.toml"
