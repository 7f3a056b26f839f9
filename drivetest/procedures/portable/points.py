"""A point's result from its positions (SRMC 6.1.2 h, GB/T 14109 9.3)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import partial, reduce

import numpy as np

from drivetest.analysis.flags import explain, flags_in, quality_flags, validity
from drivetest.analysis.places import centre
from drivetest.common.language import N_, _
from drivetest.common.message import Message
from drivetest.method.fading import range_db
from drivetest.method.mobile import Average, local_mean_dbuvm
from drivetest.method.portable import LEAST_POSITIONS, needs_group
from drivetest.method.services import GBT_14109
from drivetest.method.statistics import exceeded_dbuvm, location_probability
from drivetest.output.text import number
from drivetest.procedures.point.analysis import PointResult, PointSetup, ResultRow
from drivetest.procedures.portable.positions import PositionRow


@dataclass(kw_only=True)
class PointRow(ResultRow):
    frequency_hz: int
    point: str
    positions: int
    mean_dbuvm: float
    e10_dbuvm: float
    e50_dbuvm: float
    e90_dbuvm: float
    field_dbuvm: float
    min_dbuvm: float
    max_dbuvm: float
    spread_db: float | None
    needs_group: bool
    probability: float | None
    start: datetime | None
    end: datetime | None
    valid: bool
    flags: str


@dataclass(frozen=True)
class PortableResult(PointResult):
    row: PointRow
    positions: Sequence[PositionRow]  # those that are not `used` may be among them

    def headline(self, unit: str) -> str:
        text = _(
            "mean {mean:.1f}, at 50 % of locations {median:.1f} {unit}",
            mean=self.row.mean_dbuvm,
            median=self.row.e50_dbuvm,
            unit=unit,
        )
        if self.setup.threshold_dbuvm is not None:
            text += _(
                ", at or above {threshold:g} at {share:.0%} of the positions",
                threshold=self.setup.threshold_dbuvm,
                share=self.row.probability,
            )
        return f"{self.setup.title}: {text}"

    def statistics(self) -> str:
        median, mean = number(self.row.e50_dbuvm), number(self.row.mean_dbuvm)
        return _("{median} at 50 % of locations; mean {mean}", median=median, mean=mean)

    def spread_note(self) -> str:
        """Whether the spread calls for a group."""
        if self.row.spread_db is None:
            return _("One position cannot show whether the site calls for a group.")
        over = N_(
            "The {count} positions differ by {spread:.1f} dB: over ±3 dB, which calls for a group."
        )
        within = N_("The {count} positions differ by {spread:.1f} dB: within ±3 dB.")
        text = over if self.row.needs_group else within
        return _(text, count=self.row.positions, spread=self.row.spread_db)

    def warnings(self) -> Iterator[Message]:
        for name in filter(None, self.row.flags.split(",")):
            reason = partial(explain, name)
            yield Message("flag.point", "{point}: {reason}.", point=self.setup.title, reason=reason)


def point_result(
    used: Sequence[tuple[PositionRow, PointSetup]], average: Average
) -> PortableResult:
    """Each position counts once, however many readings it has."""
    rows, setup = [row for row, _setup in used], reduce(PointSetup.joined, (s for _row, s in used))
    fields, threshold = np.array([row.field_dbuvm for row in rows]), setup.threshold_dbuvm
    lon, lat, moved = centre(*np.array([(row.lon, row.lat) for row in rows]).T)
    mean_dbuvm, e50_dbuvm = local_mean_dbuvm(fields, average), exceeded_dbuvm(fields, 50)
    # Each standard has its own result.
    field_dbuvm = e50_dbuvm if setup.standard == GBT_14109 else mean_dbuvm
    few = len(fields) < LEAST_POSITIONS and (needs_group(fields) or setup.standard == GBT_14109)
    valid, flags = validity(
        flags_in(*(row.flags for row in rows)) - {"near_noise"}
        | quality_flags(0, field_dbuvm, setup.ambient_dbuvm, few_positions=few, moved=moved)
    )
    point = PointRow(
        frequency_hz=setup.frequency_hz,
        point=setup.point,
        positions=len(fields),
        mean_dbuvm=mean_dbuvm,
        e10_dbuvm=exceeded_dbuvm(fields, 10),
        e50_dbuvm=e50_dbuvm,
        e90_dbuvm=exceeded_dbuvm(fields, 90),
        field_dbuvm=field_dbuvm,
        min_dbuvm=fields.min(),
        max_dbuvm=fields.max(),
        spread_db=range_db(fields) if len(fields) > 1 else None,
        needs_group=needs_group(fields),
        probability=None if threshold is None else location_probability(fields, threshold),
        start=min((row.start for row in rows if row.start), default=None),
        end=max((row.end for row in rows if row.end), default=None),
        valid=valid,
        flags=flags,
        lon=lon,
        lat=lat,
    )
    return PortableResult(setup, point, rows)
