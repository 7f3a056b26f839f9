"""The results of a fixed measurement, with each station's periods, hours and months."""

from collections import Counter, defaultdict

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from drivetest.analysis.doubts import doubts_in
from drivetest.analysis.places import Row
from drivetest.procedures.point.results import Results
from drivetest.store.folder import RunFolder
from drivetest.store.tables import read_table

MOST_SAMPLES = 3_000_000  # of the whole run, for drawing the readings themselves


class Stations(Results):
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
            doubted[_key(kind)].update(dict.fromkeys(doubts_in(kind["flags"]), kind["count_all"]))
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
