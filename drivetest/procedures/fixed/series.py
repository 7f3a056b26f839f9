"""One frequency at one station: its readings go in by the batch, and its tables come out."""

from collections import Counter
from collections.abc import Iterable
from datetime import tzinfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike

from drivetest.analysis.flags import flags_in, reading_flags, validity
from drivetest.analysis.places import Row, as_table, centre
from drivetest.method import fading
from drivetest.method.arrays import Floats, Records
from drivetest.procedures.fixed import periods
from drivetest.procedures.fixed.periods import PERIOD_COLUMNS, Period, Readings, Splitter, hour_row
from drivetest.procedures.point.analysis import PointSetup
from drivetest.store.streams import NO_TIME_NS

STEP_DB = 0.01
LIMIT_DB = 500.0  # no level is this far out; one that is counts as if it lay here


class Distribution:
    """Counts levels in classes of 0.01 dB, each of which stands for the mean of its members."""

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


PACK_ROWS = 2000
PLACES_PER_BATCH = 50
NEVER_NS = np.iinfo(np.int64).max


class Series:
    def __init__(self, setup: PointSetup, period_s: float, zone: tzinfo) -> None:
        self.setup, self.period_s, self._zone = setup, period_s, zone
        self.distribution = Distribution()
        self.hours: list[Row] = []
        self.doubted: Counter[str] = Counter()  # how many periods have each doubt
        self._periods = Splitter(period_s, zone)
        self._hours = None if period_s == fading.HOUR_S else Splitter(fading.HOUR_S, zone)
        self._rows: list[Row] = []
        self._packed: list[pa.Table] = []
        self._held: list[Readings] = []
        self._held_from_ns = NEVER_NS
        self._untimed: list[Readings] = []
        self._places: list[Floats] = []
        self._flags = 0

    def add(self, records: Records, field_dbuvm: Floats) -> None:
        """Take readings that have a level, in any order."""
        self.distribution.add(field_dbuvm)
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
            self._keep(periods.untimed_row(periods.joined(self._untimed), self.setup))
        return pa.concat_tables([*self._packed, as_table(self._rows, PERIOD_COLUMNS)])

    def _close(self, ended: Iterable[Period], hours: Iterable[Period]) -> None:
        for period in ended:
            row = periods.period_row(period, self.setup, self.period_s)
            self._keep(row)
            if self._hours is None:
                self.hours.append(hour_row(period, row, self._zone))
        for hour in hours:
            row = periods.period_row(hour, self.setup, fading.HOUR_S)
            self.hours.append(hour_row(hour, row, self._zone))

    def _keep(self, row: Row) -> None:
        self.doubted.update(flags_in(row["flags"]))
        self._rows.append(row)
        if len(self._rows) >= PACK_ROWS:
            self._packed.append(as_table(self._rows, PERIOD_COLUMNS))
            self._rows = []

    def station_row(self, table: pa.Table) -> Row:
        """The whole series as one row, from the periods that `finish` gave."""
        setup = self.setup
        levels = self.distribution.exceeded_dbuvm(fading.PERCENTS).tolist()
        row: Row = {f"e{p}_dbuvm": level for p, level in zip(fading.PERCENTS, levels, strict=True)}
        lon, lat, moved = centre(*np.concatenate(self._places, axis=1))
        samples = pc.sum(table["samples"]).as_py()
        reached = pc.sum(pc.multiply(table["probability"], table["samples"])).as_py()
        row |= {
            "frequency_hz": setup.frequency_hz,
            "point": setup.point,
            "start": pc.min(table["first"].cast(pa.int64())).as_py(),
            "end": pc.max(table["last"].cast(pa.int64())).as_py(),
            "samples": samples,
            "measured_s": pc.sum(table["measured_s"]).as_py(),
            "max_dbuvm": pc.max(table["max_dbuvm"]).as_py(),
            "min_dbuvm": pc.min(table["min_dbuvm"]).as_py(),
            "probability": None if reached is None else reached / samples,
            "period_s": self.period_s,
            "periods": len(table),
            "valid_periods": pc.sum(table["valid"]).as_py(),
            "stable_periods": pc.sum(table["stable"]).as_py(),
            "lon": lon,
            "lat": lat,
        }
        row["stable"] = fading.is_stable([row["min_dbuvm"], row["max_dbuvm"]])
        brief = not self._lasts(row, stable=False)
        row["field_dbuvm"] = row[periods.quoted_key(setup, brief=brief)]
        found = {
            "moved": moved,
            "no_time": bool(self._untimed),
            "short": not self._untimed and not self._lasts(row, stable=row["stable"]),
            "slow": self.doubted["slow"] > len(table) / 2,
        }
        doubts = reading_flags(self._flags, row["e50_dbuvm"], setup.ambient_dbuvm)
        return row | validity(doubts | {name for name, holds in found.items() if holds})

    def _lasts(self, row: Row, *, stable: bool) -> bool:
        measured_s = row["measured_s"] or 0.0
        required_s = periods.required_s(self.setup, self.period_s, stable=stable)
        return fading.lasts(measured_s, measured_s / row["samples"], required_s)
