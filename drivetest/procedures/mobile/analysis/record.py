"""A logged drive's fixes and motion, held on disk and looked up by time."""

from pathlib import Path

import numpy as np

from drivetest.analysis.arrays import changes, groups, interpolate
from drivetest.analysis.spool import Spool, records_of
from drivetest.method.arrays import Floats, Ints, Records
from drivetest.method.flags import Flag
from drivetest.method.track import LONGEST_FIX_INTERVAL_S, fix_gap_s
from drivetest.procedures.mobile.analysis.motion import Motion
from drivetest.procedures.mobile.analysis.sinks import Sink, nanoseconds
from drivetest.procedures.mobile.analysis.trajectory import BREAK, GAP, JOINED, NODE, Trajectory
from drivetest.store.journal import Journal
from drivetest.store.streams import FIX_AFTER_JUMP, FIX_GOOD, FIXES, MOTION
from drivetest.survey.model import Survey

BATCH = 1 << 16
CLOCK_STEP_S = 0.5  # a larger change of UTC against the run's clock is not a drift


class DriveRecord:
    """Reads the fixes and the motion once, and gives the good fixes to `track`."""

    def __init__(self, journal: Journal, survey: Survey, scratch: Path, track: Sink) -> None:
        self._nodes = Spool(scratch / "nodes", NODE, rising=("t_s",))
        self._motion = Spool(scratch / "motion", MOTION.dtype, rising=("t_s", "distance_m"))
        self.spans_m: dict[int, tuple[float, float]] = {}  # where each stretch starts and ends
        self._started: dict[int, float] = {
            event.data.get("stretch", 0): event.utc_s - event.t_s
            for event in journal.events()
            if event.kind == "start" and event.t_s is not None
        }
        self._read_fixes(journal, track)
        for records in journal.batches(MOTION, size=BATCH):
            self._motion.append(records)
            for stretch, rows in groups(records["stretch"]):
                from_m, to_m = map(float, records["distance_m"][rows][[0, -1]])
                self.spans_m[stretch] = (self.spans_m.get(stretch, (from_m,))[0], to_m)
        self._odometer = survey.odometer is not None
        self._by_odometer_alone = self._odometer and survey.gnss is None and not len(self._nodes)

    def _read_fixes(self, journal: Journal, track: Sink) -> None:
        before = np.zeros(0, FIXES.dtype)
        segment = -1
        for records in journal.batches(FIXES, size=BATCH):
            fixes = records[np.isin(records["state"], (FIX_GOOD, FIX_AFTER_JUMP))]
            if not len(fixes):
                continue
            nodes = _nodes_of(np.concatenate([before, fixes]))[len(before) :]
            self._nodes.append(nodes)
            segments = segment + np.cumsum(nodes["link"] != JOINED)
            columns = {name: fixes[name] for name in ("lon", "lat", "speed_ms", "stretch")}
            track(columns | {"time": nanoseconds(fixes["utc_s"]), "segment": segments})
            before, segment = fixes[-100:], int(segments[-1])

    def motion_over(self, stretch: int, name: str, low: float, high: float) -> Motion:
        """The motion from one value of t_s or of distance_m to another."""
        records = _of_stretch(self._motion.around(name, low, high), stretch)
        if not len(records):
            records = records_of(MOTION.dtype, 1, speed_ms=np.nan, flags=int(Flag.DISTANCE))
        return Motion(records)

    def whereabouts(
        self, stretch: int, t_s: Floats, distance_m: Floats
    ) -> tuple[Ints, Floats, Floats, Ints]:
        """UTC in ns, longitude, latitude and flags, for moments of one stretch."""
        span_s = [t_s.min(), t_s.max()]
        nodes = _of_stretch(self._nodes.around("t_s", *span_s), stretch)
        span_s += [*nodes["t_s"][:1], *nodes["t_s"][-1:]]
        motion = self.motion_over(stretch, "t_s", min(span_s), max(span_s))
        lon, lat, flags = Trajectory(nodes, motion, odometer=self._odometer).locate(t_s, distance_m)
        if self._by_odometer_alone:
            flags[:] = Flag.ODOMETER
        return nanoseconds(t_s + self._utc_offset_s(stretch, nodes, t_s)), lon, lat, flags

    def _utc_offset_s(self, stretch: int, nodes: Records, t_s: Floats) -> Floats:
        nodes = nodes[np.isfinite(nodes["utc_s"])]
        if not len(nodes):
            return np.full(t_s.shape, self._started.get(stretch, np.nan))
        times_s, offsets_s = nodes["t_s"], nodes["utc_s"] - nodes["t_s"]
        # Each side of a step keeps its own offset up to the middle.
        steps = np.flatnonzero(abs(np.diff(offsets_s)) > CLOCK_STEP_S)
        middles_s = np.repeat((times_s[steps] + times_s[steps + 1]) / 2, 2)
        sides_s = np.column_stack([offsets_s[steps], offsets_s[steps + 1]]).ravel()
        at = np.repeat(steps + 1, 2)
        return interpolate(
            t_s, np.insert(times_s, at, middles_s), np.insert(offsets_s, at, sides_s)
        )


def _of_stretch(records: Records, stretch: int) -> Records:
    first, stop = np.searchsorted(records["stretch"], [stretch, stretch + 1])
    return records[first:stop]


def _nodes_of(fixes: Records) -> Records:
    same = {name: fixes[name] for name in ("t_s", "utc_s", "lon", "lat", "stretch")}
    nodes = records_of(NODE, len(fixes), **same)
    since_s = np.diff(fixes["t_s"], prepend=fixes["t_s"][0])
    for _stretch, rows in groups(fixes["stretch"]):
        intervals_s = since_s[rows][1:]
        interval_s = float(np.median(intervals_s)) if len(intervals_s) else 0.0
        nodes["interval_s"][rows] = min(interval_s, LONGEST_FIX_INTERVAL_S)
        nodes["link"][rows] = np.where(since_s[rows] > fix_gap_s(interval_s), GAP, JOINED)
    nodes["link"][changes(fixes["stretch"]) | (fixes["state"] == FIX_AFTER_JUMP)] = BREAK
    return nodes
