"""One frequency at one station: its readings go in by the batch, and its tables come out."""

from collections import Counter
from collections.abc import Iterable
from datetime import tzinfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike

from drivetest.analysis.flags import flags_in
from drivetest.analysis.places import centre
from drivetest.method import fading
from drivetest.method.arrays import Floats, Records
from drivetest.procedures.fixed import periods
from drivetest.procedures.fixed.periods import Period, Readings, Splitter, hour_row, period_row
from drivetest.procedures.fixed.tables import (
    DistributionRow,
    FixedResult,
    HourRow,
    PeriodRow,
    StationRow,
)
from drivetest.procedures.point.analysis import PointSetup
from drivetest.store.rows import rows_table
from drivetest.store.streams import NO_TIME_NS

STEP_DB = 0.01
LIMIT_DB = 500.0  # no level is this far out; one that is counts as if it lay here
PACK_ROWS = 2000
PLACES_PER_BATCH = 50
NEVER_NS = np.iinfo(np.int64).max
DISTRIBUTION_PERCENTS = (0.1, 0.2, 0.5, *range(1, 100), 99.5, 99.8, 99.9)


class Distribution:
    """Counts levels in classes of 0.01 dB, each represented by the mean of its members."""

    def __init__(self) -> None:
        self._classes = np.empty(0, np.int64)
        self._counts: np.ndarray = np.empty(0)
        self._sums_db: np.ndarray = np.empty(0)

    def add(self, fields_dbuvm: Floats) -> None:
        classes = np.rint(np.clip(fields_dbuvm, -LIMIT_DB, LIMIT_DB) / STEP_DB).astype(np.int64)
        classes = np.concatenate([self._classes, classes])
        lowest = classes.min()
        counts, sums_db = (
            np.bincount(classes - lowest, np.concatenate(weights))
            for weights in (
                [self._counts, np.ones(len(fields_dbuvm))],
                [self._sums_db, fields_dbuvm],
            )
        )
        held = np.flatnonzero(counts)
        self._classes, self._counts, self._sums_db = held + lowest, counts[held], sums_db[held]

    def exceeded_dbuvm(self, percents: ArrayLike) -> Floats:
        """As method.exceeded_dbuvm over all the levels, within 0.01 dB."""
        up_to = np.cumsum(self._counts)
        rank = (up_to[-1] - 1) * (1 - np.asarray(percents, dtype=float) / 100)
        levels_db = self._sums_db / self._counts
        below, above = (
            levels_db[np.searchsorted(up_to, whole, side="right")]
            for whole in (np.floor(rank), np.ceil(rank))
        )
        result: Floats = below + (above - below) * (rank % 1)
        return result


class Series:
    def __init__(self, setup: PointSetup, period_s: float, zone: tzinfo) -> None:
        self.setup, self.period_s, self._zone = setup, period_s, zone
        self._distribution = Distribution()
        self.hours: list[HourRow] = []
        self._flagged: Counter[str] = Counter()
        self._periods = Splitter(period_s, zone)
        self._hours = None if period_s == fading.HOUR_S else Splitter(fading.HOUR_S, zone)
        self._rows: list[PeriodRow] = []
        self._packed: list[pa.Table] = []
        self._held: list[Readings] = []
        self._held_from_ns = NEVER_NS
        self._untimed: list[Readings] = []
        self._places: list[Floats] = []
        self._flags = 0

    def add(self, records: Records, field_dbuvm: Floats) -> None:
        """Take readings that have a level, in any order."""
        self._distribution.add(field_dbuvm)
        self._flags |= int(np.bitwise_or.reduce(records["flags"]))
        some = records[:: max(1, len(records) // PLACES_PER_BATCH)]
        self._places.append(np.stack([some["lon"], some["lat"]]))
        readings = Readings(records["time_ns"].copy(), field_dbuvm, records["flags"].copy())
        if (untimed := readings.time_ns == NO_TIME_NS).any():
            self._untimed.append(readings.part(untimed))
            readings = readings.part(~untimed)
        if len(readings.time_ns):
            self._held.append(readings)
            self._held_from_ns = min(self._held_from_ns, int(readings.time_ns.min()))

    def release(self, before_ns: int) -> None:
        """Work the readings up to a time before which no more will come."""
        if self._held_from_ns >= before_ns:
            return
        readings = periods.joined(self._held)
        if (np.diff(readings.time_ns) < 0).any():
            readings = readings.part(np.argsort(readings.time_ns, kind="stable"))
        cut = int(np.searchsorted(readings.time_ns, before_ns))
        ready, rest = readings.part(slice(cut)), readings.part(slice(cut, None))
        self._held = [rest] if len(rest.time_ns) else []
        self._held_from_ns = int(rest.time_ns[0]) if self._held else NEVER_NS
        self._close(self._periods.add(ready), self._hours.add(ready) if self._hours else ())

    def finish(self) -> pa.Table:
        """The periods."""
        self.release(NEVER_NS)
        self._close(self._periods.finish(), self._hours.finish() if self._hours else ())
        if self._untimed:
            self._keep(period_row(periods.joined(self._untimed), self.setup))
        return pa.concat_tables([*self._packed, rows_table(PeriodRow, self._rows)])

    def _close(self, ended: Iterable[Period], hours: Iterable[Period]) -> None:
        for period in ended:
            row = period_row(period, self.setup)
            self._keep(row)
            if self._hours is None:
                self.hours.append(hour_row(period, row, self._zone))
        self.hours += [hour_row(hour, period_row(hour, self.setup), self._zone) for hour in hours]

    def _keep(self, row: PeriodRow) -> None:
        self._flagged.update(flags_in(row.flags))
        self._rows.append(row)
        if len(self._rows) >= PACK_ROWS:
            self._packed.append(rows_table(PeriodRow, self._rows))
            self._rows = []

    def distribution(self) -> list[DistributionRow]:
        hz, point = self.setup.frequency_hz, self.setup.point
        levels = self._distribution.exceeded_dbuvm(DISTRIBUTION_PERCENTS)
        return [
            DistributionRow(frequency_hz=hz, point=point, percent=percent, field_dbuvm=level)
            for percent, level in zip(DISTRIBUTION_PERCENTS, levels, strict=True)
        ]

    def result(self, table: pa.Table) -> FixedResult:
        """The whole series, from the periods that `finish` gave."""
        levels = self._distribution.exceeded_dbuvm(fading.PERCENTS).tolist()
        levels = [pc.max(table["max_dbuvm"]).as_py(), *levels, pc.min(table["min_dbuvm"]).as_py()]
        row = StationRow.of(self.setup, pc.sum(table["samples"]).as_py(), levels)
        row.start, row.end = pc.min(table["first"]).as_py(), pc.max(table["last"]).as_py()
        row.period_s, row.periods = self.period_s, len(table)
        row.measured_s, row.valid_periods, row.stable_periods = (
            pc.sum(table[name]).as_py() for name in ("measured_s", "valid", "stable")
        )
        reached = pc.sum(pc.multiply(table["probability"], table["samples"])).as_py()
        row.probability = None if reached is None else reached / row.samples
        row.lon, row.lat, moved = centre(*np.concatenate(self._places, axis=1))
        row.conclude(
            self.setup,
            self._flags,
            brief=not self._lasts(row, stable=False),
            moved=moved,
            no_time=bool(self._untimed),
            short=not self._untimed and not self._lasts(row, stable=row.stable),
            slow=self._flagged["slow"] > len(table) / 2,
        )
        return FixedResult(self.setup, row, periods.month_rows(self.hours), self._flagged)

    def _lasts(self, row: StationRow, *, stable: bool) -> bool:
        measured_s = row.measured_s or 0.0
        required_s = periods.required_s(self.setup, self.period_s, stable=stable)
        return fading.lasts(measured_s, measured_s / row.samples, required_s)
