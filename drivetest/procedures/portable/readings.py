"""Which point and position each reading of a portable measurement belongs to."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from drivetest.analysis.levels import LevelSource
from drivetest.analysis.places import SAME_POINT_M, placed, point_names
from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.method import fading
from drivetest.method.arrays import Floats, Ints, Records
from drivetest.method.geodesy import step_m
from drivetest.store.streams import LEVELS, NO_TIME_NS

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
