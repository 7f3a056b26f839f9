"""One frequency at one station: its readings go in by the batch, and its tables come out."""

from collections import Counter
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from drivetest.analysis.flags import flags_in
from drivetest.analysis.places import centre
from drivetest.method import fading
from drivetest.method.arrays import Floats, Records
from drivetest.procedures.fixed import periods
from drivetest.procedures.fixed.account import TimeAccount, Watch
from drivetest.procedures.fixed.periods import (
    Period,
    Readings,
    Splitter,
    Weighed,
    hour_row,
    period_row,
)
from drivetest.procedures.fixed.tables import (
    DECILES,
    LEVELS,
    DistributionRow,
    FixedResult,
    HourRow,
    PeriodRow,
    StationRow,
)
from drivetest.procedures.point.analysis import PointSetup
from drivetest.procedures.point.bounds import reading_flags
from drivetest.store.rows import rows_table
from drivetest.store.streams import NO_TIME_NS

PACK_ROWS = 2000
PLACES_PER_BATCH = 50
NEVER_NS = np.iinfo(np.int64).max
DISTRIBUTION_PERCENTS = (0.1, 0.2, 0.5, *range(1, 100), 99.5, 99.8, 99.9)


class Series:
    def __init__(self, setup: PointSetup, watch: Watch) -> None:
        period_s, zone = watch.survey.fixed.period_of(setup.channel), watch.survey.zone
        self.setup, self.period_s, self._zone = setup, period_s, zone
        self._account = TimeAccount(setup, watch)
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

    def add(self, records: Records, field_dbuvm: Floats, ambient_dbuvm: float | None) -> None:
        """Take readings in any order, with the ambient level of their own run."""
        flags = reading_flags(records["flags"], field_dbuvm, ambient_dbuvm)
        self._flags |= int(np.bitwise_or.reduce(flags))
        some = records[:: max(1, len(records) // PLACES_PER_BATCH)]
        self._places.append(np.stack([some["lon"], some["lat"]]))
        if not self._account.place and np.isfinite(some["lon"]).any():
            self._account.place = centre(some["lon"], some["lat"])[:2]
        readings = Readings(records["time_ns"].copy(), field_dbuvm, flags)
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
            weighed = Weighed.untimed(periods.joined(self._untimed))
            self._keep(period_row(weighed, None, self.setup))
            self._account.add_untimed(weighed)
        self._account.close()
        return pa.concat_tables([*self._packed, rows_table(PeriodRow, self._rows)])

    def _close(self, ended: Iterable[Period], hours: Iterable[Period]) -> None:
        for period in ended:
            weighed = Weighed.timed(period.readings)
            row = period_row(weighed, period, self.setup)
            self._keep(row)
            if self._hours is None:
                self._add_hour(period, weighed, row)
        for hour in hours:
            weighed = Weighed.timed(hour.readings)
            self._add_hour(hour, weighed, period_row(weighed, hour, self.setup))

    def _add_hour(self, hour: Period, weighed: Weighed, row: PeriodRow) -> None:
        self.hours.append(hour_row(hour, weighed, row, self._zone))
        self._account.add(hour, weighed)

    def _keep(self, row: PeriodRow) -> None:
        self._flagged.update(flags_in(row.flags))
        self._rows.append(row)
        if len(self._rows) >= PACK_ROWS:
            self._packed.append(rows_table(PeriodRow, self._rows))
            self._rows = []

    def distribution(self) -> list[DistributionRow]:
        hz, point = self.setup.frequency_hz, self.setup.point
        rows = [
            DistributionRow(frequency_hz=hz, point=point, percent=p) for p in DISTRIBUTION_PERCENTS
        ]
        found = self._account.whole.levels().exceeded({str(r.percent): r.percent for r in rows})
        for row, level in zip(rows, found.values(), strict=True):
            row.set_levels({"field": level})
        return rows

    def result(self, table: pa.Table) -> FixedResult:
        """The whole series, from the periods that `finish` gave."""
        account, levels = self._account, self._account.whole.levels()
        found = levels.exceeded(LEVELS)
        for name, extreme in (("max", pc.max), ("min", pc.min)):  # exact, where the classes are not
            if (exact_dbuvm := extreme(table[f"{name}_dbuvm"]).as_py()) is not None:
                found[name] = found[name]._replace(dbuvm=exact_dbuvm)
        row = StationRow.of(self.setup, pc.sum(table["samples"]).as_py(), found, self._flags)
        row.start, row.end = pc.min(table["first"]).as_py(), pc.max(table["last"]).as_py()
        row.period_s, row.periods = self.period_s, len(table)
        row.measured_s, row.valid_periods, row.stable_periods = (
            pc.sum(table[name]).as_py() for name in ("measured_s", "valid", "stable")
        )
        if row.start:
            row.unmeasured_s, row.paused_s = account.blank_s + account.holes_s, account.paused_s
            row.unbroken_s = account.unbroken_s
            row.unbroken_suffices = fading.lasts(
                account.unbroken_s,
                account.unbroken_interval_s,
                periods.required_s(self.setup, self.period_s, stable=False),
            )
        if (threshold_dbuvm := self.setup.threshold_dbuvm) is not None:
            row.set_shares(account.shares(threshold_dbuvm, levels))
        for name, part in (("day", account.day), ("night", account.night)):
            if part:
                row.set_levels(
                    part.levels().exceeded({f"{name}_{e}": p for e, p in DECILES.items()})
                )
        row.lon, row.lat, moved = centre(*np.concatenate(self._places, axis=1))
        steady = periods.is_steady(row, account.heard_s, account.heard_s + account.blank_s)
        row.conclude(
            self.setup,
            self._flags,
            brief=not self._lasts(row, stable=False),
            moved=moved,
            no_time=bool(self._untimed),
            short=not self._untimed and not self._lasts(row, stable=steady),
            slow=self._flagged["slow"] > pc.sum(pc.greater(table["samples"], 0)).as_py() / 2,
        )
        return FixedResult(self.setup, row, periods.month_rows(self.hours), self._flagged)

    def _lasts(self, row: StationRow, *, stable: bool) -> bool:
        measured_s = row.measured_s or 0.0
        required_s = periods.required_s(self.setup, self.period_s, stable=stable)
        return fading.lasts(measured_s, measured_s / row.samples, required_s)
