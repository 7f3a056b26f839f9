"""Playing a recorded track, or driving a drawn route, as if a GNSS receiver were there."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from drivetest.common.clock import Clock
from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.devices.vehicle.feed import Update
from drivetest.formats.fixes import Fix
from drivetest.method.geodesy import wrap_lon
from drivetest.simulator.gnss import SimulatedGnss
from drivetest.simulator.vehicle import Vehicle, drive_along, read_route, to_metres
from drivetest.survey.vehicle import Gnss

LONGEST_PAUSE_S = 60.0  # a longer one is cut short; the fixes keep their own times


class Replay:
    """The track starts when this is first polled."""

    def __init__(self, fixes: Sequence[Fix], clock: Clock, latency_s: float) -> None:
        self._fixes, self._clock, self._latency_s = fixes, clock, latency_s
        self.start_s = math.inf
        self._next = 0
        steps_s = np.clip(np.diff([fix.utc_s or 0.0 for fix in fixes]), 1e-3, LONGEST_PAUSE_S)
        t_s = np.concatenate([[0], np.cumsum(steps_s)])
        origin = (fixes[0].lon, fixes[0].lat)
        lon, lat = np.array([(fix.lon, fix.lat) for fix in fixes]).T
        east_m, north_m = to_metres(lon, lat, origin)
        steps_m = np.hypot(np.diff(east_m), np.diff(north_m))
        road_m = np.concatenate([[0], np.cumsum(steps_m)])
        speed_ms = np.append(steps_m / steps_s, 0)
        self.vehicle = Vehicle(origin, road_m, east_m, north_m, t_s, road_m, speed_ms)
        self._t_s: list[float] = t_s.tolist()

    @property
    def ended(self) -> bool:
        return self._next >= len(self._fixes)

    def poll(self) -> Sequence[Update]:
        now_s = self._clock.now_s()
        self.start_s = min(self.start_s, now_s)
        updates = []
        while not self.ended:
            arrived_s = self.start_s + self._t_s[self._next] + self._latency_s
            if arrived_s > now_s:
                break
            updates.append(replace(self._fixes[self._next], arrived_s=arrived_s))
            self._next += 1
        return updates

    def close(self) -> None:
        pass


def open_replay(settings: Gnss, clock: Clock) -> Replay | SimulatedGnss:
    path = settings.file
    if path is None or not path.is_file():
        raise InputError(
            _("There is no file {file} to replay. Check file under [gnss].", file=path)
        )
    if path.suffix.lower() in (".geojson", ".json"):
        return SimulatedGnss(drive_along(read_route(path)), clock, settings.latency_s)
    from drivetest.formats.tracks import read_track  # it brings Arrow, which is slow to import

    track = read_track(path)
    fixes = [fix for fix in track.fixes if fix.utc_s is not None]
    if len(fixes) < 2:
        raise InputError(
            _(
                "{file} has no fixes with times to replay. "
                "Give an NMEA log or a recorded GPX track.",
                file=path,
            )
        )
    return Replay(
        fixes if track.format == "NMEA" else _each_second(fixes), clock, settings.latency_s
    )


def _each_second(fixes: list[Fix]) -> list[Fix]:
    """A track recorder drops the points along a straight road. They were no gap in its fix."""
    filled = fixes[:1]
    for start, end in pairwise(fixes):
        start_s = start.utc_s or 0.0
        apart_s = (end.utc_s or 0.0) - start_s
        steps = round(apart_s) if apart_s <= LONGEST_PAUSE_S else 0
        for share in (step / steps for step in range(1, steps)):
            lon = wrap_lon(start.lon + share * wrap_lon(end.lon - start.lon))
            lat = start.lat + share * (end.lat - start.lat)
            filled.append(Fix(start_s + share * apart_s, lon, lat))
        filled.append(end)
    return [replace(fix, speed_ms=None) for fix in filled] if len(filled) > len(fixes) else fixes
