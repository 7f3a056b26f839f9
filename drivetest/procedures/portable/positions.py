"""Each position's value, and the height correction from paired readings (GB/T 14109 8.2)."""

from collections import defaultdict
from collections.abc import Sequence
from functools import reduce

import numpy as np
import pyarrow as pa

from drivetest.analysis.doubts import reading_doubts, verdict
from drivetest.analysis.levels import LevelSource
from drivetest.analysis.places import Row, centre
from drivetest.method import fading
from drivetest.method.field import HEIGHT_CORRECTED_FROM_HZ, STANDARD_HEIGHT_M
from drivetest.method.portable import measured_height_correction_db
from drivetest.procedures.point.setup import Setup
from drivetest.procedures.portable.readings import Take
from drivetest.store.streams import NO_TIME_NS
from drivetest.store.tables import TIME

POSITION_COLUMNS = {
    "frequency_hz": pa.int64(),
    "point": pa.string(),
    "position": pa.string(),
    "height_m": pa.float64(),
    "start": TIME,
    "end": TIME,
    "samples": pa.int64(),
    "measured_s": pa.float64(),
    "field_dbuvm": pa.float64(),
    "min_dbuvm": pa.float64(),
    "max_dbuvm": pa.float64(),
    "height_correction_db": pa.float64(),
    "used": pa.bool_(),
    "valid": pa.bool_(),
    "flags": pa.string(),
}
HEIGHT_COLUMNS = {
    "frequency_hz": pa.int64(),
    "height_m": pa.float64(),
    "pairs": pa.int64(),
    "correction_db": pa.float64(),
    "sd_db": pa.float64(),
}


class Positions:
    """The takes of all runs by frequency, point, position and height."""

    def __init__(self, takes: Sequence[Take]) -> None:
        self._takes: dict[tuple[int, str, str, float | None], list[Take]] = defaultdict(list)
        for take in takes:
            self._takes[take.frequency_hz, take.point, take.position, take.height_m].append(take)
        self._corrected: dict[LevelSource, LevelSource] = {}
        self._setups: dict[tuple[LevelSource, int, int], Setup] = {}
        self.heights = self._pairs()
        self._measured_db = {
            (row["frequency_hz"], row["height_m"]): row["correction_db"] for row in self.heights
        }

    def _pairs(self) -> list[Row]:
        pairs = defaultdict(list)
        for (frequency_hz, *place, height_m), takes in self._takes.items():
            standard = self._takes.get((frequency_hz, *place, STANDARD_HEIGHT_M))  # type: ignore[arg-type]
            corrected = frequency_hz >= HEIGHT_CORRECTED_FROM_HZ
            if standard and corrected and height_m not in (None, STANDARD_HEIGHT_M):
                pairs[frequency_hz, height_m].append((_steady(standard), _steady(takes)))
        rows = []
        for (frequency_hz, height_m), values in sorted(pairs.items()):
            high_dbuvm, low_dbuvm = np.transpose(values)
            rows.append(
                {
                    "frequency_hz": frequency_hz,
                    "height_m": height_m,
                    "pairs": len(values),
                    "correction_db": measured_height_correction_db(high_dbuvm, low_dbuvm),
                    "sd_db": np.std(high_dbuvm - low_dbuvm, ddof=1) if len(values) > 1 else None,
                }
            )
        return rows

    def setup(self, source: LevelSource, frequency_hz: int, label: int) -> Setup:
        """With the height correction of the pairs, where there are some; else the survey's."""
        if (key := (source, frequency_hz, label)) not in self._setups:
            bare = Setup.at(source, frequency_hz, label, "")
            if (measured_db := self._measured_db.get((frequency_hz, bare.height_m))) is None:
                if source not in self._corrected:
                    self._corrected[source] = LevelSource(source.run)
                self._setups[key] = Setup.at(self._corrected[source], frequency_hz, label, "")
            else:
                self._setups[key] = bare.with_measured_height(measured_db)
        return self._setups[key]

    def rows(self) -> list[Row]:
        """A row for each position and height. The height nearest to 10 m is the one used."""
        rows = [self._row(takes) for takes in self._takes.values()]
        at_position = defaultdict(list)
        for row in rows:
            at_position[row["frequency_hz"], row["point"], row["position"]].append(row)
        for heights in at_position.values():
            best = min(heights, key=lambda row: abs((row["height_m"] or 0) - STANDARD_HEIGHT_M))
            best["used"] = True
        return rows

    def _row(self, takes: Sequence[Take]) -> Row:
        first = takes[0]
        setups = [self.setup(take.source, take.frequency_hz, take.label) for take in takes]
        setup = reduce(Setup.joined, setups).model_copy(update={"point": first.point})
        records = np.concatenate([take.records for take in takes])
        fields = np.concatenate(
            [t.bare_dbuvm + s.height_correction_db for t, s in zip(takes, setups, strict=True)]
        )
        field_dbuvm = fading.observed_dbuvm(fields, interference=setup.interference)
        flags = int(np.bitwise_or.reduce(records["flags"]))
        doubts = reading_doubts(flags, field_dbuvm, setup.ambient_dbuvm)
        if not fading.is_stable(fields):
            doubts.add("fading")
        row: Row = {}
        if len(times_ns := np.sort(records["time_ns"][records["time_ns"] != NO_TIME_NS])):
            row = {"start": int(times_ns[0]), "end": int(times_ns[-1])}
            timing = fading.timing((times_ns - times_ns[0]) / 1e9)
            # A reading noted on paper is the result of an observation of unknown length.
            if setup.logged or len(times_ns) > 10:
                row["measured_s"] = timing.measured_s
                if not timing.lasts(fading.OBSERVATION_S):
                    doubts.add("short")
        row["lon"], row["lat"], _moved = centre(records["lon"], records["lat"])
        return {
            **row,
            **verdict(doubts),
            "setup": setup,
            "frequency_hz": first.frequency_hz,
            "point": first.point,
            "position": first.position,
            "height_m": first.height_m,
            "samples": len(fields),
            "field_dbuvm": field_dbuvm,
            "min_dbuvm": fields.min(),
            "max_dbuvm": fields.max(),
            "height_correction_db": setup.height_correction_db,
            "used": False,
        }


def _steady(takes: Sequence[Take]) -> float:
    fields = np.concatenate([take.bare_dbuvm for take in takes])
    return fading.observed_dbuvm(fields, interference=False)
