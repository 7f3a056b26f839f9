"""Sorting readings into positions, each one's value, and the height correction from pairs."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np
import pyarrow as pa

from drivetest.analysis.flags import reading_flags, validity
from drivetest.analysis.levels import LevelSource
from drivetest.analysis.places import SAME_POINT_M, Row, centre, placed, point_names
from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.method import fading
from drivetest.method.arrays import Floats, Ints, Records
from drivetest.method.field import HEIGHT_CORRECTED_FROM_HZ, STANDARD_HEIGHT_M
from drivetest.method.geodesy import step_m
from drivetest.method.portable import measured_height_correction_db
from drivetest.procedures.point.analysis import PointSetup
from drivetest.store.streams import LEVELS, NO_TIME_NS
from drivetest.store.tables import TIME

MAX_READINGS = 2_000_000
MAX_POSITIONS = 50_000
# More rows than a group has positions, this close in time, are a recording at one position.
MOST_ROWS_OF_GROUP = 20
RECORDING_INTERVAL_S = 5.0


@dataclass(frozen=True)
class Take:
    """The readings of one frequency at one position and height, from one run."""

    source: LevelSource
    label: int
    frequency_hz: int
    point: str
    position: str
    height_m: float | None
    records: Records
    bare_dbuvm: Floats  # without a height correction


@dataclass
class Sorted:
    """A run's readings, with the point and position of each. No position: it does not count."""

    records: Records
    bare_dbuvm: Floats
    points: np.ndarray
    positions: np.ndarray
    takes: list[Take] = field(default_factory=list)


def sort_out(sources: Sequence[LevelSource]) -> list[Sorted]:
    if sum(source.count for source in sources) > MAX_READINGS:
        raise InputError(
            _(
                "A portable measurement holds at most {limit:,} readings. "
                'A long recording needs procedure = "fixed".',
                limit=MAX_READINGS,
            )
        )
    numbers: Counter[tuple[object, ...]] = Counter()
    names = zip(sources, point_names(sources), strict=True)
    return [_sort_run(source, its_names, numbers) for source, its_names in names]


def _sort_run(
    source: LevelSource, names: dict[int, str], numbers: Counter[tuple[object, ...]]
) -> Sorted:
    batches = list(source.batches())
    records = np.concatenate([np.empty(0, LEVELS.dtype), *(batch.records for batch in batches)])
    records = placed(records, source.survey.portable.place)
    fields = np.concatenate([np.empty(0), *(batch.field_dbuvm for batch in batches)])
    run = Sorted(records, fields, _points(source, records, names), np.full(len(records), None))
    counted = np.isin(records["label"], list(_counted_labels(source))) & ~np.isnan(fields)
    groups = defaultdict(list)
    columns = (run.points, records["frequency_hz"], records["label"])
    for row, *key in zip(
        np.flatnonzero(counted), *(c[counted].tolist() for c in columns), strict=True
    ):
        groups[tuple(key)].append(row)
    for (point, frequency_hz, label), rows in groups.items():
        meaning = source.labels[label]
        antenna = source.calibration(meaning.get("height_m")).terms(frequency_hz).antenna
        height_m = meaning.get("height_m") or (antenna.height_m if antenna else None)
        for index in _split(meaning, np.array(rows), records):
            numbers[point, frequency_hz, height_m] += 1
            position = str(meaning.get("position", numbers[point, frequency_hz, height_m]))
            run.positions[index] = position
            place = (frequency_hz, point, position, height_m)
            run.takes.append(Take(source, label, *place, records[index], fields[index]))
            if len(run.takes) > MAX_POSITIONS:
                raise InputError(
                    _(
                        "There are over {limit:,} positions. Give the file a position column, "
                        "or import it under another procedure.",
                        limit=MAX_POSITIONS,
                    )
                )
    return run


def _counted_labels(source: LevelSource) -> Iterator[int]:
    """Not the turning of the antenna; and of a position's takes, the last that was finished."""
    finished = {event.data["label"] for event in source.events if event.kind == "position"}
    takes = defaultdict(list)
    for label, meaning in source.labels.items():
        if "take" in meaning:
            takes[meaning.get("point"), meaning["position"], meaning.get("height_m")].append(label)
        elif not meaning.get("aiming"):
            yield label
    for labels in takes.values():
        yield max(labels, key=lambda label: (label in finished, label))


def _points(source: LevelSource, records: Records, names: dict[int, str]) -> np.ndarray:
    """Each record's point. One with no name takes the run's, and a number if there are several."""
    labels, codes = np.unique(records["label"], return_inverse=True)
    points = np.array([names[label] for label in labels], dtype=object)[codes]
    nameless = [label for label in labels if not source.labels[label].get("point")]
    rows = np.flatnonzero(np.isin(records["label"], nameless))
    numbers = _numbered_places(source, records[rows])
    run = source.run.path.absolute().name
    for row, number in zip(rows, numbers, strict=True):
        name = run if numbers[-1] == 1 else f"{run} {number}"
        points[row] = f"{name} {points[row]}".strip()
    return points


def _numbered_places(source: LevelSource, records: Records) -> list[int]:
    """A new point starts with each imported file, and where the place has moved on."""
    numbers: list[int] = []
    start: tuple[float, float] | None = None
    last_file = None
    for label, lon, lat in records[["label", "lon", "lat"]].tolist():
        file = source.labels[label].get("route")
        moved = start is not None and step_m(*start, lon, lat) > SAME_POINT_M
        begins = not numbers or moved or file != last_file
        numbers.append((numbers[-1] if numbers else 0) + begins)
        if begins or start is None:
            start = None if np.isnan(lon) else (lon, lat)
        last_file = file
    return numbers


def _split(meaning: dict[str, Any], rows: Ints, records: Records) -> list[Ints]:
    """The rows of each position. Where a file names none, each row is one."""
    times_ns = records["time_ns"][rows]
    if "position" in meaning:
        return [rows]
    if len(rows) > MOST_ROWS_OF_GROUP and (times_ns != NO_TIME_NS).all():
        interval_s = fading.timing(np.sort(times_ns - times_ns.min()) / 1e9).interval_s
        if 0 < interval_s <= RECORDING_INTERVAL_S:
            return [rows]
    return list(rows[:, None])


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
        self._setups: dict[tuple[LevelSource, int, int], PointSetup] = {}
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

    def setup(self, source: LevelSource, frequency_hz: int, label: int) -> PointSetup:
        """With the height correction of the pairs, where there are some; else the survey's."""
        if (key := (source, frequency_hz, label)) not in self._setups:
            bare = PointSetup.at(source, frequency_hz, label, "")
            if (measured_db := self._measured_db.get((frequency_hz, bare.height_m))) is None:
                if source not in self._corrected:
                    self._corrected[source] = LevelSource(source.run)
                self._setups[key] = PointSetup.at(self._corrected[source], frequency_hz, label, "")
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
        setup = reduce(PointSetup.joined, setups).model_copy(update={"point": first.point})
        records = np.concatenate([take.records for take in takes])
        fields = np.concatenate(
            [t.bare_dbuvm + s.height_correction_db for t, s in zip(takes, setups, strict=True)]
        )
        field_dbuvm = fading.observed_dbuvm(fields, interference=setup.interference)
        flags = int(np.bitwise_or.reduce(records["flags"]))
        doubts = reading_flags(flags, field_dbuvm, setup.ambient_dbuvm)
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
            **validity(doubts),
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
