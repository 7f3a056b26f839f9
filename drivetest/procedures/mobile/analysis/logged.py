"""A logged drive: each reading gets its time and place, and each bin is judged with hindsight."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from drivetest.analysis.arrays import groups
from drivetest.analysis.spool import Columns, Spool, records_of
from drivetest.method.arrays import Records
from drivetest.method.flags import Flag
from drivetest.method.levels import level_db
from drivetest.method.mobile import MARKS_PER_BIN, bin_length_m, mark_spacing_m
from drivetest.procedures.mobile.analysis.bins import (
    AVERAGES,
    MEANS,
    Averager,
    along_lines,
    bin_spool,
    new_bins,
)
from drivetest.procedures.mobile.analysis.crosscheck import contradictions
from drivetest.procedures.mobile.analysis.motion import KMH_PER_MS
from drivetest.procedures.mobile.analysis.record import DriveRecord
from drivetest.procedures.mobile.analysis.sinks import Sinks
from drivetest.store.info import RunInfo
from drivetest.store.journal import Journal
from drivetest.store.streams import READINGS

BATCH = 1 << 16
CHUNK_M = 100_000.0  # of road, judged at a time

Marks = dict[int, tuple[int, int]]  # the first and the last that were read, by stretch


def reduce_logged(journal: Journal, info: RunInfo, scratch: Path, sinks: Sinks) -> dict[int, Spool]:
    """The bins of each frequency."""
    left = journal.count(READINGS)  # a running logger's later readings would lack their fixes
    record = DriveRecord(journal, info.survey, scratch, sinks.track)
    frequencies_hz = [channel.frequency_hz for channel in info.survey.channels] if left else []
    averagers = {hz: Averager(scratch, hz) for hz in frequencies_hz}
    marks: dict[int, Marks] = {}
    for readings in journal.batches(READINGS, size=BATCH):
        if left <= 0:
            break
        samples = _placed(readings[:left], record, info.unit)
        left -= len(readings)
        sinks.samples(samples)
        for hz, rows in groups(samples["frequency_hz"]):
            mine = {n: samples[n][rows] for n in ("mark", "level", "flags", "time", "stretch")}
            averagers[hz] = averagers.get(hz) or Averager(scratch, hz)
            averagers[hz].add(mine)
            _note_marks(marks.setdefault(hz, {}), mine)
        sinks.advance(len(readings))
    spools = {}
    for hz, averager in averagers.items():
        channel = _Channel(hz, info.phase_m.get(hz, 0.0), averager.finish(), record, max(averagers))
        spools[hz] = bin_spool(scratch, hz)
        for bins in channel.bins(marks.get(hz, {})):
            spools[hz].append(bins)
    return spools


def _placed(readings: Records, record: DriveRecord, unit: str) -> Columns:
    samples = {name: readings[name].copy() for name in READINGS.fields}
    count = len(readings)
    time_ns, lon, lat = np.empty(count, np.int64), np.empty(count), np.empty(count)
    for stretch, rows in groups(samples["stretch"]):
        time_ns[rows], lon[rows], lat[rows], flags = record.whereabouts(
            stretch, samples["t_s"][rows], samples["distance_m"][rows]
        )
        samples["flags"][rows] |= flags.astype(np.uint32)
    level, bins = level_db(samples["reading"], unit), samples["mark"] // MARKS_PER_BIN
    return samples | {"time": time_ns, "lon": lon, "lat": lat, "level": level, "bin": bins}


def _note_marks(marks: Marks, readings: Columns) -> None:
    for stretch, rows in groups(readings["stretch"]):
        first, last = map(int, readings["mark"][rows][[0, -1]])
        marks[stretch] = (marks.get(stretch, (first,))[0], last)


class _Channel:
    """Lays one frequency's means along the road, with the bins that were driven but not read."""

    def __init__(
        self, frequency_hz: int, phase_m: float, means: Spool, record: DriveRecord, top_hz: int
    ):
        self._frequency_hz, self._phase_m = frequency_hz, phase_m
        self._means, self._record = means, record
        self._bin_m = bin_length_m(frequency_hz)
        self._leeway = top_hz / frequency_hz  # the recorded limit is the highest channel's

    def bins(self, marks: Marks) -> Iterator[Records]:
        free, size = 0, math.ceil(CHUNK_M / self._bin_m)
        for stretch in sorted({*self._record.spans_m, *marks}):
            first, stop, end_m = self._extent(stretch, marks)
            for start in range(max(first, free), stop, size):
                bins = self._with_means(start, min(start + size, stop), stretch)
                bins["from_m"] = self._phase_m + bins["bin"] * self._bin_m
                bins["to_m"] = np.clip(end_m, bins["from_m"], bins["from_m"] + self._bin_m)
                self._judge(bins, stretch)
                yield bins
                free = stop

    def _extent(self, stretch: int, marks: Marks) -> tuple[int, int, float]:
        """A stretch's first bin, the one after its last, and the distance at which it ends."""
        start_m, end_m = self._record.spans_m.get(stretch, (math.inf, -math.inf))
        first, stop = 1 << 62, 0
        if end_m > start_m:
            first = math.ceil((start_m - self._phase_m) / self._bin_m - 1e-6)
            stop = math.ceil((end_m - self._phase_m) / self._bin_m - 1e-6)
        if stretch in marks:
            first_mark, last_mark = marks[stretch]
            first = min(first, first_mark // MARKS_PER_BIN)
            stop = max(stop, last_mark // MARKS_PER_BIN + 1)
            end_m = max(end_m, self._phase_m + last_mark * mark_spacing_m(self._frequency_hz))
        return first, stop, end_m

    def _with_means(self, start: int, stop: int, stretch: int) -> Records:
        empty = dict.fromkeys(AVERAGES, np.nan)
        means = records_of(MEANS, stop - start, bin=np.arange(start, stop), **empty)
        read = self._means.around("bin", start, stop)
        read = read[(read["bin"] >= start) & (read["bin"] < stop)]
        means[read["bin"] - start] = read
        means["stretch"] = stretch
        means["flags"][means["constant"] & (means["samples"] == MARKS_PER_BIN)] |= int(Flag.STUCK)
        return new_bins(self._frequency_hz, means)

    def _judge(self, bins: Records, stretch: int) -> None:
        """Fill in each bin's time, place, speed and flags."""
        from_m, to_m = bins["from_m"], bins["to_m"]
        motion = self._record.motion_over(stretch, "distance_m", from_m[0], to_m[-1])
        distance_m = along_lines(bins, from_m, to_m)
        t_s = motion.reaches_s(distance_m)
        t_s[:, 0] = np.minimum(motion.leaves_s(from_m), t_s[:, 1])
        from_s, to_s, middle = t_s[:, 0], t_s[:, -1], t_s.shape[1] // 2
        time_ns, lon, lat, placing = self._record.whereabouts(stretch, t_s, distance_m)
        placing[motion.leaps(t_s) & np.isfinite(lon)] = Flag.NO_FIX

        held = motion.flags(from_s, to_s) & ~int(Flag.OVERSPEED if self._leeway > 1 else 0)
        flags = bins["flags"] | np.bitwise_or.reduce(placing, axis=1) | held
        flags[motion.too_fast(from_s, to_s, self._leeway)] |= Flag.OVERSPEED
        flags[motion.misreckoned(from_s, to_s, to_m - from_m, self._bin_m)] |= Flag.DISTANCE
        flags |= contradictions(lon, lat, to_m - from_m, self._bin_m)
        unplaced = (flags & Flag.NO_FIX) > 0
        lon[unplaced] = lat[unplaced] = np.nan
        bins["flags"], bins["time"] = flags, time_ns[:, middle]
        bins["lon"], bins["lat"] = lon[:, middle], lat[:, middle]
        bins["line"] = np.stack([lon, lat], axis=-1)
        blind = motion.flags(t_s[:, middle], t_s[:, middle]) & Flag.DISTANCE
        bins["speed_kmh"] = np.where(blind, np.nan, motion.speed_ms(t_s[:, middle]) * KMH_PER_MS)
        bins["limit_kmh"] = motion.limit_ms(t_s[:, middle]) * self._leeway * KMH_PER_MS
