"""Which traces make up one sweep: a full turn of the antenna, in one polarisation."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from drivetest.common.grouping import grouped
from drivetest.procedures.site.fields import Fields
from drivetest.procedures.site.traces import Trace


class Turn(NamedTuple):
    polarisation: str
    traces: list[Trace]  # those of one direction stand together
    directions: int  # how many the logger planned; 1 where nobody knows


def azimuth_of(trace: Trace) -> float | None:
    azimuth = trace.label.get("azimuth")
    return None if azimuth is None else float(azimuth) % 360


def group_turns(traces: Sequence[Trace], fields: Fields) -> list[Turn]:
    """A logger's labels say what belongs together. Imported traces are told by their order."""
    logged = grouped(
        [trace for trace in traces if "sweep" in trace.label],
        lambda t: (fields.polarisation(t), t.run, *map(t.label.get, ("round", "antenna", "sweep"))),
    )
    turns = [
        Turn(str(key[0]), _flat(grouped(mine, azimuth_of)), mine[0].label.get("directions", 1))
        for key, mine in logged.items()
    ]
    imported = sorted((t for t in traces if "sweep" not in t.label), key=lambda t: t.time_ns)
    for polarisation, polarised in grouped(imported, fields.polarisation).items():
        # Each antenna has its own turns, unless some traces span several antennas.
        lanes = grouped(polarised, fields.antenna)
        for lane in [polarised] if None in lanes else lanes.values():
            for rotation in _rotations(lane, fields):
                turns += [Turn(polarisation, mine, 1) for mine in _repeats(rotation, fields)]
    return turns


def _flat(groups: dict[Any, list[Trace]]) -> list[Trace]:
    return [trace for group in groups.values() for trace in group]


def _rotations(lane: list[Trace], fields: Fields) -> Iterator[list[Trace]]:
    """Cut where the antenna comes back to a direction, so that a lost trace shifts no others.

    Where every direction has as many values, their order does not matter and nothing is cut.
    """
    points: Counter[float | None] = Counter()
    for trace in lane:
        points[azimuth_of(trace)] += len(fields.frequency_hz(trace))
    start = 0
    if len(set(points.values())) > 1:
        visited: set[float | None] = set()
        for index, trace in enumerate(lane):
            azimuth = azimuth_of(trace)
            if azimuth in visited and azimuth != azimuth_of(lane[index - 1]):
                yield lane[start:index]
                start, visited = index, set()
            visited.add(azimuth)
    yield lane[start:]


def _repeats(rotation: list[Trace], fields: Fields) -> Iterator[list[Trace]]:
    """The k-th look at a frequency in each direction belongs to the k-th sweep."""
    repeats: defaultdict[int, list[Trace]] = defaultdict(list)
    for traces in grouped(rotation, azimuth_of).values():
        looks = np.zeros(len(fields.grid_hz), np.int32)
        for trace in traces:
            place = fields.place(trace)
            earlier = looks[place]
            # Neighbouring segments of one sweep may share their end points.
            repeat = int((earlier[1:-1] if len(earlier) > 3 else earlier).max())
            looks[place] = repeat + 1
            repeats[repeat].append(trace)
    yield from repeats.values()
