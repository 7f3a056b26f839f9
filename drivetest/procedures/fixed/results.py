"""A fixed measurement's results, and their tables for the page and the workbook."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from drivetest.analysis.flags import explain, flags_in
from drivetest.analysis.places import Row
from drivetest.common.language import N_, _
from drivetest.method.fading import PERCENTS
from drivetest.procedures.point.results import PointResults
from drivetest.store.folder import RunFolder
from drivetest.store.tables import read_table

MOST_SAMPLES = 3_000_000  # of the whole run, for drawing the readings themselves


class FixedResults(PointResults):
    """Each of `rows` also has `months`, and `doubted`: how many periods have each doubt."""

    def __init__(self, run: RunFolder) -> None:
        super().__init__(run, "stations")
        self._tables = {name: read_table(run.table_path(name)) for name in ("periods", "hours")}
        self._distribution = read_table(run.table_path("distribution"))
        months: defaultdict[tuple[int, str], list[Row]] = defaultdict(list)
        for month in self.table("months"):
            months[_key(month)].append(month)
        doubted: defaultdict[tuple[int, str], Counter[str]] = defaultdict(Counter)
        kinds = self._tables["periods"].group_by(["frequency_hz", "point", "flags"])
        for kind in kinds.aggregate([([], "count_all")]).to_pylist():
            doubted[_key(kind)].update(dict.fromkeys(flags_in(kind["flags"]), kind["count_all"]))
        for row in self.rows:
            row["months"], row["doubted"] = months[_key(row)], doubted[_key(row)]

    def part(self, name: str, station: Row) -> pa.Table:
        """A station's periods or hours."""
        return self._tables[name].filter(_of(station))

    def distribution(self, station: Row) -> list[Row]:
        return list(self._distribution.filter(_of(station)).to_pylist())

    def samples(self, station: Row) -> pd.DataFrame | None:
        """In order of time; None where they are too many to draw."""
        if sum(row["samples"] for row in self.rows) > MOST_SAMPLES:
            return None
        path, columns = self.run.table_path("samples"), ["time", "field_dbuvm"]
        frame = pq.read_table(path, columns=columns, filters=_of(station)).to_pandas()
        return frame.dropna().sort_values("time", kind="stable")


def _key(row: Row) -> tuple[int, str]:
    return row["frequency_hz"], row["point"]


def _of(station: Row) -> pc.Expression:
    same_frequency = pc.field("frequency_hz") == station["frequency_hz"]
    return same_frequency & (pc.field("point") == station["point"])


Table = tuple[list[str], Iterator[list[object]]]

SUFFICIENCY = {
    "full": N_("enough"),
    "minimum": N_("the minimum"),
    "insufficient": N_("too few"),
}


def periods(
    results: PointResults, rows: Iterable[Row], percents: Iterable[int] = PERCENTS
) -> Table:
    percents = tuple(percents)
    header = [
        _("Start"),
        _("Measured (min)"),
        _("Level"),
        _("Maximum"),
        *(f"E{percent}" for percent in percents),
        _("Fade depth (dB)"),
        _("Fade rate (1/s)"),
        _("Remarks"),
    ]
    return header, (
        [
            results.clock(row["start"]),
            None if row["measured_s"] is None else row["measured_s"] / 60,
            _("stable") if row["stable"] else _("fading"),
            row["max_dbuvm"],
            *(row[f"e{percent}_dbuvm"] for percent in percents),
            row["fade_depth_db"],
            None if row["stable"] else row["fade_rate_hz"],
            explain(row["flags"]),
        ]
        for row in rows
    )


def months(rows: Iterable[Row]) -> Table:
    header = [
        _("Month"),
        _("Local hour"),
        *(_("Monthly E{percent}", percent=percent) for percent in (10, 50, 90)),
        _("Days"),
        _("In each third of the month"),
        _("Days suffice"),
        _("Remarks"),
    ]
    return header, (
        [
            row["month"],
            row["hour"],
            *(row[f"e{percent}_dbuvm"] for percent in (10, 50, 90)),
            row["days"],
            f"{row['days_early']} + {row['days_middle']} + {row['days_late']}",
            _(SUFFICIENCY[row["sufficiency"]]),
            explain(row["flags"]),
        ]
        for row in rows
    )
