"""Simulated points around an FM transmitter, measured by the real logger on a virtual clock."""

import math
from contextlib import nullcontext
from datetime import datetime
from pathlib import Path

from drivetest.acquire.options import LogOptions
from drivetest.acquire.prompt import Prompt
from drivetest.common.clock import VirtualClock
from drivetest.common.language import _
from drivetest.common.progress import progress
from drivetest.method.geodesy import step_m
from drivetest.procedures.point.simulated import SimulatedPoint
from drivetest.procedures.portable import log as portable
from drivetest.procedures.procedure import Demo
from drivetest.survey.model import Survey

START = datetime.fromisoformat("2025-03-12T09:00+08:00")
TRANSMITTER = (116.30, 39.92)
PLACES = ((116.36, 39.96), (116.45, 39.87), (116.21, 39.76), (116.58, 40.08), (115.98, 40.14))
DRIVE_S = 2700  # from one point to the next


def _survey(lon: float, lat: float, heights: list[str]) -> Survey:
    return Survey.model_validate(
        {
            "procedure": "portable",
            "timezone": "Asia/Shanghai",
            "channel": {"frequency": "98.5 MHz", "service": "fm", "threshold": 54},
            "portable": {"lon": lon, "lat": lat, "heights": heights, "warm_up": 0, "rate": "1 Hz"},
            "receiver": {"kind": "simulated"},
            "antenna": {"gain": 6, "polarisation": "horizontal", "beamwidth": 70},
            "cable": {"loss": 1.5},
            "transmitter": {
                "name": _("Simulated transmitter"),
                "lon": TRANSMITTER[0],
                "lat": TRANSMITTER[1],
                "power": "3 kW",
                "height": "150 m",
                "polarisation": "horizontal",
            },
            "record": {"place": _("Simulated district")},
        }
    )


def demo(out: Path) -> Demo:
    """The first point is read at 4 and 10 m, which gives the others their height correction."""
    clock = VirtualClock(START.timestamp())
    with progress(_("Measuring simulated points"), len(PLACES)) as advance:
        for number, place in enumerate(PLACES, 1):
            survey = _survey(*place, heights=["4 m", "10 m"] if number == 1 else ["4 m"])
            field_dbuvm = 104 - 35 * math.log10(step_m(*TRANSMITTER, *place) / 1000)
            portable.log(
                survey,
                LogOptions(out / "run", point=f"P{number}", resume=number > 1, clock=clock),
                lambda clock, ended: nullcontext(Prompt(clock, ended)),
                SimulatedPoint(survey, clock, field_dbuvm),
            )
            clock.sleep(DRIVE_S)
            advance(1)
    return Demo([out / "run"])
