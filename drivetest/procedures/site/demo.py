"""A day at a simulated monitoring site, with no hardware. Every figure in it is invented."""

import json
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

from drivetest.acquire.options import LogOptions
from drivetest.common.clock import VirtualClock
from drivetest.common.language import _
from drivetest.common.progress import progress
from drivetest.formats.crs import LocalPlane
from drivetest.procedures.procedure import Demo
from drivetest.procedures.site.log import log
from drivetest.store.folder import refuse_taken
from drivetest.survey.loading import load_survey

STATION = LocalPlane(116.3913, 39.9075)
START = datetime(2025, 6, 2, 8, tzinfo=ZoneInfo("Asia/Shanghai"))
LIMIT_FILE = "invented-limit.csv"

# 100 kHz and wide beams keep the run to 50 MB. At 10 kHz it would be ten times that.
SURVEY = """\
procedure = "site"
timezone = "Asia/Shanghai"

[receiver]
kind = "simulated"

[[antenna]]
name = "{biconical}"
band = ["30 MHz", "200 MHz"]
factor = 14.0
polarisation = "vertical"
beamwidth = 360
height = "20 m"

[[antenna]]
name = "{biconical}"
band = ["30 MHz", "200 MHz"]
factor = 14.0
polarisation = "horizontal"
beamwidth = 90
height = "20 m"

[[antenna]]
name = "{log_periodic}"
band = ["200 MHz", "1000 MHz"]
gain = 6.0
beamwidth = 90
height = "20 m"

[[antenna]]
name = "{horn}"
band = ["1000 MHz", "3000 MHz"]
gain = 7.0
beamwidth = 90
height = "20 m"

[cable]
loss = 1.5

[site]
limit = "{limit}"
bandwidth = "100 kHz"
refer = "narrowband"
lat = {lat}
lon = {lon}
transmitters = "transmitters.csv"
obstacles = "obstacles.geojson"

[site.checklist]
antennas_below = true
antenna_placed = true
warmed_up = true

[record]
place = "{place}"
remarks = "{remark}"
"""
LIMIT = "frequency_mhz,limit_dbuvm\n30,80\n300,80\n300,70\n3000,79\n"


def demo(out: Path) -> Demo:
    options = LogOptions(out / "run", clock=VirtualClock(START.timestamp()))
    refuse_taken(options.out)
    survey = load_survey(_write_inputs(out / "site-inputs"))
    with progress(_("Sweeping a simulated site for a day")):
        log(survey, options, ask=False)
    return Demo([options.out], lines=[_invented()])


def _invented() -> str:
    return _("The limit table is invented for this demo. It is not figure 1 of GB/T 25003.")


def _write_inputs(out: Path) -> Path:
    survey = SURVEY.format(
        biconical=_("biconical"),
        log_periodic=_("log-periodic"),
        horn=_("horn"),
        limit=LIMIT_FILE,
        lat=STATION.lat,
        lon=STATION.lon,
        place=_("Simulated site, with an invented limit"),
        remark=_invented(),
    )
    texts = {
        "survey.toml": survey,
        LIMIT_FILE: f"# {_invented()}\n{LIMIT}",
        "transmitters.csv": _transmitters(),
        "obstacles.geojson": _obstacles(),
    }
    out.mkdir(parents=True, exist_ok=True)
    for name, text in texts.items():
        (out / name).write_text(text, encoding="utf-8")
    return out / "survey.toml"


def _place(east_m: float, north_m: float) -> tuple[float, float]:
    lon, lat = STATION.to_degrees(east_m, north_m)
    return round(float(lon), 6), round(float(lat), 6)


def _transmitters() -> str:
    rows = [
        (_("FM tower"), *_place(2600, 3100), 97.4, 10),
        (_("FM relay"), *_place(-3200, -6900), 103.9, 3),
        (_("TV tower"), *_place(4300, 4300), 546, 20),
        (_("Base station"), *_place(0, -420), 945, 0.04),
        (_("Radar"), *_place(-5200, 5200), 2790, 25),
    ]
    return "name,lon,lat,frequency_mhz,power_kw\n" + "".join(
        ",".join(map(str, row)) + "\n" for row in rows
    )


def _obstacles() -> str:
    def area(*corners_m: tuple[float, float]) -> dict[str, object]:
        ring = [_place(*corner) for corner in (*corners_m, corners_m[0])]
        return {"type": "Polygon", "coordinates": [ring]}

    line = {"type": "LineString", "coordinates": [_place(-600, 150), _place(400, 480)]}
    shapes = [
        (_("Lake"), "water", area((430, -260), (640, -300), (720, -60), (500, 20))),
        (
            _("Office tower"),
            "large_building",
            area((-380, -330), (-320, -330), (-320, -270), (-380, -270)),
        ),
        (_("Power line"), "power_line", line),
        (_("Metal shed"), "obstacle", {"type": "Point", "coordinates": _place(60, -35)}),
    ]
    features = [
        {"type": "Feature", "properties": {"name": name, "kind": kind}, "geometry": shape}
        for name, kind, shape in shapes
    ]
    layer = {"type": "FeatureCollection", "name": "obstacles", "features": features}
    return json.dumps(layer, ensure_ascii=False)
