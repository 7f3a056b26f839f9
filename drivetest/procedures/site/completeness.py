"""Each frequency's directions, sweeps and rounds, held against GB/T 25003 5.2 d and e, 5.3 c."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivetest.method import site
from drivetest.method.arrays import Bools, Floats, Ints
from drivetest.procedures.site.findings import AntennaFacts, Completeness, Tally
from drivetest.procedures.site.traces import Field, Fields, GridRows, StoredTrace, azimuth_of
from drivetest.store.streams import NO_TIME_NS
from drivetest.survey.antenna import Antenna
from drivetest.survey.calibration import calibration_of

# A direction's place in its round may shift, so this only tells whether it missed one.
DIRECTION_LATE_S = site.ROUND_INTERVAL_S / 2
STEP_SLACK_DEG = 0.5
BLOCK_VALUES = 500_000
NOT_MET, NOT_KNOWN, MET = range(3)


class Judged(NamedTuple):
    completeness: Completeness
    antennas: list[AntennaFacts]
    span_s: float | None  # the shortest of any frequency
    longest_pause_s: float | None


class _Look(NamedTuple):
    """What one trace saw through one antenna, from `start` to before `stop` on the grid."""

    start: int
    stop: int
    azimuth_deg: float | None
    aimed: bool  # the record says where the antenna pointed, or that it stayed put
    time_ns: Ints  # one for all the trace's frequencies, or one for each
    grid_rows: GridRows
    present: NDArray[np.uint8] | None  # packed bits; None if every frequency has a level

    @property
    def plain(self) -> bool:
        return isinstance(self.grid_rows, slice) and self.present is None and len(self.time_ns) == 1

    def at(self, rows: Ints) -> tuple[Bools, Ints]:
        """Which of these rows of the grid it saw, and when."""
        seen, mine = (rows >= self.start) & (rows < self.stop), self.grid_rows
        if isinstance(mine, slice):
            index = np.where(seen, rows - mine.start, 0)
        else:
            index = np.where(seen, np.searchsorted(mine, rows), 0)
            seen &= mine[index] == rows
        if self.present is not None:
            seen &= (self.present[index >> 3] >> (7 - (index & 7)) & 1) == 1
        return seen, self.time_ns[index] if len(self.time_ns) > 1 else self.time_ns


class _Block(NamedTuple):
    """Some looks, in order of direction, and a column for each of some cells."""

    cells: slice
    looks: list[_Look]
    seen: Bools
    time_s: Floats  # NaN where not seen, or not timed


class _Found(NamedTuple):
    """For each cell of a block."""

    grades: Ints  # a row each for directions, sweeps and rounds
    sweeps: Ints
    directions: Ints
    widest_step_deg: Floats
    span_s: Floats
    pause_s: Floats


class Looks:
    """Gathers where and when the traces of one polarisation had a level, and then judges that.

    Neighbouring frequencies that every trace treats alike make one cell, and are judged once.
    """

    def __init__(self, fields: Fields, polarisation: str) -> None:
        self._fields, self._polarisation = fields, polarisation
        self._begins_cell = np.zeros(len(fields.grid_hz) + 1, bool)
        self._begins_cell[[0, *_band_rows(fields.grid_hz)]] = True
        self._grid_rows: dict[int, GridRows] = {}  # one copy for each layout
        self._looks: defaultdict[object, list[_Look]] = defaultdict(list)
        self._antennas: defaultdict[object, dict[int, Antenna]] = defaultdict(dict)  # by run

    def add(self, trace: StoredTrace, field: Field, present: Bools) -> None:
        rows = self._grid_rows.setdefault(trace.layout, field.grid_rows)
        azimuth_deg = azimuth_of(trace)
        bits = None if present.all() else np.packbits(present)
        if not isinstance(rows, slice):
            self._begins_cell[rows] = self._begins_cell[rows + 1] = True
        elif bits is not None or len(field.time_ns) > 1:
            changes = (np.diff(field.time_ns) != 0) if len(field.time_ns) > 1 else False
            self._begins_cell[rows.start + 1 : rows.stop] |= np.diff(present) | changes
        aimed = azimuth_deg is not None or trace.label.get("directions") == 1
        for antenna, start, stop in self._fields.stretches(trace):
            # Pooled runs each have their own survey, and so their own copy of an antenna.
            key = (antenna.name, antenna.band_hz, antenna.polarisation, antenna.beamwidth_deg)
            self._antennas[key][trace.run] = antenna
            self._begins_cell[start] = self._begins_cell[stop] = True
            self._looks[key].append(
                _Look(start, stop, azimuth_deg, aimed, field.time_ns, rows, bits)
            )

    def judge(self) -> Judged:
        """Where two antennas share a frequency, one that measured it in full is enough."""
        grid_hz = self._fields.grid_hz
        edges = np.r_[np.flatnonzero(self._begins_cell[:-1]), len(grid_hz)]
        first, last = _band_rows(grid_hz)
        best, sweeps = np.full((3, len(edges) - 1), -1), np.zeros(len(edges) - 1, np.int64)
        antennas, spans_s, pauses_s = [], [np.empty(0)], [np.empty(0)]
        for key, looks in self._looks.items():
            antenna = next(iter(self._antennas[key].values()))
            if antenna.beamwidth_deg == 360:
                by_direction = [look._replace(azimuth_deg=None, aimed=True) for look in looks]
            else:
                by_direction = sorted(looks, key=_direction)
            period_s, parts = _period_s(looks), []
            for block in _blocks(by_direction, edges, slice(0, len(edges) - 1)):
                found = _judge_block(block, antenna.beamwidth_deg, period_s)
                np.maximum(best[:, block.cells], found.grades, out=best[:, block.cells])
                np.maximum(sweeps[block.cells], found.sweeps, out=sweeps[block.cells])
                seen = block.seen.any(axis=0)
                parts.append([np.asarray(values)[..., seen] for values in found])
            if parts:
                found = _Found(*(np.hstack(values) for values in zip(*parts, strict=True)))
                antennas.append(self._antenna_facts(key, found))
                spans_s.append(found.span_s)
                pauses_s.append(found.pause_s)
        best[:, (edges[:-1] < first) | (edges[:-1] >= last)] = -1
        turned, swept, repeated = (_tally(grades, edges, grid_hz) for grades in best)
        completeness = Completeness(
            turned=turned,
            swept=swept,
            repeated=repeated,
            least_sweeps=min(sweeps[best[0] >= 0].tolist(), default=0),
        )
        span_s = _extreme(np.fmin, np.concatenate(spans_s))
        return Judged(completeness, antennas, span_s, _extreme(np.fmax, np.concatenate(pauses_s)))

    def _antenna_facts(self, key: object, found: _Found) -> AntennaFacts:
        fields, looks, copies = self._fields, self._looks[key], self._antennas[key]
        antenna, directions = next(iter(copies.values())), found.directions.min()
        return AntennaFacts(
            name=antenna.name,
            polarisation=self._polarisation,
            low_hz=fields.grid_hz[min(look.start for look in looks)],
            high_hz=fields.grid_hz[max(look.stop for look in looks) - 1],
            height_m=antenna.height_m,
            beamwidth_deg=antenna.beamwidth_deg,
            directions=directions,
            widest_step_deg=found.widest_step_deg.max() if directions else None,
            nominal=any(
                calibration_of(fields.surveys[run], copy, fields.units[run]).has_nominal
                for run, copy in copies.items()
            ),
            own_polarisation=antenna.polarisation,
        )


def _direction(look: _Look) -> float:
    return -1.0 if look.azimuth_deg is None else look.azimuth_deg


def _band_rows(grid_hz: Ints) -> list[int]:
    return [int(np.searchsorted(grid_hz, hz)) for hz in (site.BAND_HZ[0], site.BAND_HZ[1] + 1)]


def _seconds(time_ns: Ints) -> Floats:
    return np.where(time_ns == NO_TIME_NS, np.nan, time_ns / 1e9)


def _period_s(looks: Sequence[_Look]) -> tuple[float, float]:
    """When an antenna was first and last used."""
    times_s = _seconds(np.concatenate([look.time_ns for look in looks]))
    return np.fmin.reduce(times_s), np.fmax.reduce(times_s)


def _extreme(which: np.ufunc, values: Floats) -> float | None:
    found = float(which.reduce(values, initial=np.nan))
    return None if np.isnan(found) else found


def _blocks(looks: list[_Look], edges: Ints, cells: slice) -> Iterator[_Block]:
    """The cells are halved until their looks fit into little memory."""
    rows = edges[cells]
    first, last = int(rows[0]), int(rows[-1])
    looks = [look for look in looks if look.start <= last and look.stop > first]
    if len(rows) > 1 and len(rows) * len(looks) > BLOCK_VALUES:
        middle = cells.start + len(rows) // 2
        yield from _blocks(looks, edges, slice(cells.start, middle))
        yield from _blocks(looks, edges, slice(middle, cells.stop))
    elif looks:
        heads = np.array([(look.start, look.stop, look.time_ns[0]) for look in looks], np.int64)
        seen = (heads[:, :1] <= rows) & (rows < heads[:, 1:2])
        time_ns = np.repeat(heads[:, 2:], len(rows), axis=1)
        for index, look in enumerate(looks):
            if not look.plain:
                seen[index], time_ns[index] = look.at(rows)
        if seen.any():
            yield _Block(cells, looks, seen, np.where(seen, _seconds(time_ns), np.nan))


def _repetition(
    time_s: Floats, period_s: tuple[float, float], late_s: float
) -> tuple[Bools, Floats, Floats]:
    """Whether each column comes round every 4 hours of the period; its span and longest pause."""
    ordered_s = np.sort(time_s, axis=0)
    first_s, last_s = ordered_s[0], np.fmax.reduce(ordered_s)
    pause_s = np.fmax.reduce([first_s - period_s[0], period_s[1] - last_s])
    pause_s = np.fmax(pause_s, np.fmax.reduce(np.diff(ordered_s, axis=0), initial=np.nan))
    return site.comes_round(last_s - first_s, pause_s, late_s), last_s - first_s, pause_s


def _widest_step_deg(azimuths_deg: Floats, chosen: Bools) -> Floats:
    """Between the chosen directions of each column, once round. Infinite if there is none."""
    at_deg = np.where(chosen, azimuths_deg[:, None], np.nan)
    reached_deg = np.fmax.accumulate(at_deg)
    closing_deg = np.fmin.reduce(at_deg) + 360 - reached_deg[-1]
    widest_deg = np.fmax.reduce(at_deg[1:] - reached_deg[:-1], initial=np.nan)
    return np.where(np.isnan(closing_deg), np.inf, np.fmax(widest_deg, closing_deg))


def _judge_block(
    block: _Block, beamwidth_deg: float | None, period_s: tuple[float, float]
) -> _Found:
    """Each direction that the turn needs must have its own sweeps and rounds."""
    azimuths, count_rows, round_rows, start = [], [], [], 0
    for azimuth_deg, looks in groupby(block.looks, lambda look: look.azimuth_deg):
        mine = slice(start, start := start + len(list(looks)))
        azimuths.append(azimuth_deg)
        count_rows.append(block.seen[mine].sum(axis=0))
        round_rows.append(_repetition(block.time_s[mine], period_s, DIRECTION_LATE_S)[0])
    azimuths_deg, counts = np.array(azimuths, float), np.array(count_rows)
    seen, unaimed = counts > 0, block.seen[[not look.aimed for look in block.looks]].any(axis=0)

    def make_a_turn(chosen: Bools) -> Bools:
        if beamwidth_deg == 360:
            return np.asarray(chosen.any(axis=0))
        return _widest_step_deg(azimuths_deg, chosen) <= (beamwidth_deg or 0) / 2 + STEP_SLACK_DEG

    def grade(good: Bools) -> Ints:
        # Looks of no known direction may be of several, each of which has too few.
        all_good = np.where(unaimed, NOT_KNOWN, MET) * (good | ~seen).all(axis=0)
        return np.where(make_a_turn(good), MET, all_good)

    turned = np.where(make_a_turn(seen), MET, NOT_MET if beamwidth_deg else NOT_KNOWN)
    on_time, span_s, pause_s = _repetition(block.time_s, period_s, site.LATE_S)
    untimed = (block.seen & np.isnan(block.time_s)).any(axis=0)
    repeated = np.where(untimed, NOT_KNOWN, on_time * grade(np.array(round_rows)))
    grades = np.array([turned, grade(counts >= site.LEAST_SWEEPS), repeated])
    anywhere = seen.any(axis=0)
    return _Found(
        np.where(anywhere, grades, -1),
        np.where(seen, counts, counts.max()).min(axis=0) * anywhere,
        seen[~np.isnan(azimuths_deg)].sum(axis=0),
        _widest_step_deg(azimuths_deg, seen),
        span_s,
        pause_s,
    )


def _tally(grades: Ints, edges: Ints, grid_hz: Ints) -> Tally:
    not_met, not_known, met = (int(np.diff(edges)[grades == g].sum()) for g in range(MET + 1))
    short = np.flatnonzero(grades == (NOT_MET if not_met else NOT_KNOWN))
    where_hz = (grid_hz[edges[short[0]]], grid_hz[edges[short[-1] + 1] - 1]) if len(short) else None
    return Tally(met=met, not_met=not_met, not_known=not_known, where_hz=where_hz)
