"""The rows of a fixed measurement's tables, and a station's result in words."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from math import nan
from typing import Self

from drivetest.analysis.flags import FLAG_MEANINGS, explain, flags_in, quality_flags, validity
from drivetest.common.grouping import grouped
from drivetest.common.language import _
from drivetest.common.message import Message
from drivetest.method.fading import PERCENTS, Sufficiency, is_stable
from drivetest.output.text import number
from drivetest.procedures.point.analysis import PointResult, PointSetup, ResultRow


@dataclass(kw_only=True)
class SeriesKey:
    frequency_hz: int
    point: str


@dataclass(kw_only=True)
class SeriesRow(SeriesKey):
    """The statistics of a period, or of a whole series."""

    start: datetime | None = None
    end: datetime | None = None
    samples: int
    measured_s: float | None = None
    stable: bool = False
    field_dbuvm: float = nan
    max_dbuvm: float = nan
    e1_dbuvm: float = nan
    e10_dbuvm: float = nan
    e20_dbuvm: float = nan
    e30_dbuvm: float = nan
    e40_dbuvm: float = nan
    e50_dbuvm: float = nan
    e60_dbuvm: float = nan
    e70_dbuvm: float = nan
    e80_dbuvm: float = nan
    e90_dbuvm: float = nan
    min_dbuvm: float = nan
    probability: float | None = None
    valid: bool = False
    flags: str = ""

    @classmethod
    def of(cls, setup: PointSetup, samples: int, levels_dbuvm: Sequence[float]) -> Self:
        """The levels are the maximum, those at `PERCENTS`, and the minimum."""
        row = cls(frequency_hz=setup.frequency_hz, point=setup.point, samples=samples)
        row.max_dbuvm, *exceeded_dbuvm, row.min_dbuvm = levels_dbuvm
        for percent, level_dbuvm in zip(PERCENTS, exceeded_dbuvm, strict=True):
            setattr(row, f"e{percent}_dbuvm", level_dbuvm)
        row.stable = is_stable([row.min_dbuvm, row.max_dbuvm])
        return row

    def exceeded_dbuvm(self, percent: int) -> float:
        return float(getattr(self, f"e{percent}_dbuvm"))

    def conclude(
        self, setup: PointSetup, reading_flags: int, *, brief: bool, **flags: bool
    ) -> None:
        """Set the result and its flags. A brief look at an interferer gives its maximum (9.2 b)."""
        interferer_dbuvm = self.max_dbuvm if brief else self.e10_dbuvm
        self.field_dbuvm = interferer_dbuvm if setup.interference else self.e50_dbuvm
        names = quality_flags(reading_flags, self.e50_dbuvm, setup.ambient_dbuvm, **flags)
        self.valid, self.flags = validity(names)


@dataclass(kw_only=True)
class PeriodRow(SeriesRow):
    fade_depth_db: float | None = None
    fade_rate_hz: float | None = None
    rate_hz: float | None = None
    first: datetime | None = None
    last: datetime | None = None


@dataclass(kw_only=True)
class StationRow(SeriesRow, ResultRow):
    period_s: float = nan
    periods: int = 0
    valid_periods: int = 0
    stable_periods: int = 0


@dataclass(kw_only=True)
class HourRow(SeriesKey):
    start: datetime | None
    first: datetime | None
    last: datetime | None
    month: str
    day: int
    hour: int
    samples: int
    measured_s: float | None
    e10_dbuvm: float
    e50_dbuvm: float
    e90_dbuvm: float
    counted: bool
    flags: str


@dataclass(kw_only=True)
class MonthRow(SeriesKey):
    """One hour of the day over a month."""

    month: str
    hour: int
    days: int
    e10_dbuvm: float
    e50_dbuvm: float
    e90_dbuvm: float
    days_early: int
    days_middle: int
    days_late: int
    sufficient: bool
    sufficiency: Sufficiency
    flags: str


@dataclass(kw_only=True)
class DistributionRow(SeriesKey):
    percent: float
    field_dbuvm: float


@dataclass(frozen=True)
class FixedResult(PointResult):
    row: StationRow
    months: Sequence[MonthRow]
    flagged: Counter[str]  # how many periods have each quality flag

    @property
    def period_min(self) -> float:
        return round(self.row.period_s / 60, 2)

    def headline(self, unit: str) -> str:
        setup, row = self.setup, self.row
        if row.stable and not setup.interference:
            text = _("stable at {field:.1f} {unit}", field=row.field_dbuvm, unit=unit)
        else:
            levels = (f"E{p} {row.exceeded_dbuvm(p):.1f}" for p in setup.percentiles)
            text = f"{', '.join(levels)} {unit}"
        if setup.interference:
            text += _(", maximum {field:.1f}", field=row.max_dbuvm)
        if row.probability is not None:
            text += _(
                ", at or above {threshold:g} for {share:.1%} of the time",
                threshold=setup.threshold_dbuvm,
                share=row.probability,
            )
        return f"{setup.title}: {text}"

    def statistics(self) -> str:
        levels = ((p, number(self.row.exceeded_dbuvm(p))) for p in self.setup.percentiles)
        return "; ".join(
            _("{field} for {percent} % of the time", field=f, percent=p) for p, f in levels
        )

    def details(self) -> Iterator[str]:
        """The periods, and whether the days suffice. A single day says nothing of a month."""
        yield _(
            "Readings: {samples:,}. Periods of {minutes:g} min: {periods:,}, of which {valid:,} "
            "valid and {stable:,} stable.",
            samples=self.row.samples,
            minutes=self.period_min,
            periods=self.row.periods,
            valid=self.row.valid_periods,
            stable=self.row.stable_periods,
        )
        if all(row.days == 1 for row in self.months):
            return
        for month, rows in grouped(self.months, lambda row: row.month).items():
            hours = Counter(row.sufficiency for row in rows)
            yield _(
                "{month}: hours of the day with the full 15 days: {full}; with the minimum of 10: "
                "{minimum}; with too few: {insufficient}.",
                month=month,
                full=hours["full"],
                minimum=hours["minimum"],
                insufficient=hours["insufficient"],
            )

    def warnings(self) -> Iterator[Message]:
        if "moved" in flags_in(self.row.flags):
            yield Message(
                "flag.moved",
                "{series}: the readings come from places over 200 m apart. Name each place with "
                "--point or a point column, or analyse the runs apart.",
                series=self.setup.title,
            )
        for name in FLAG_MEANINGS:
            if self.flagged[name]:
                yield Message(
                    "flag.periods",
                    "{series}: {count:,} of {periods:,} periods: {reason}.",
                    series=self.setup.title,
                    count=self.flagged[name],
                    periods=self.row.periods,
                    reason=partial(explain, name),
                )
