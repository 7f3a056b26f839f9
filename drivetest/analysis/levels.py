"""Reading the levels taken at a point, with their labels and calibration, batch by batch."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa

from drivetest.analysis.runs import InputRun
from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.common.message import Message
from drivetest.method.arrays import Floats, Ints, Records
from drivetest.method.flags import flag_names
from drivetest.store.events import Label
from drivetest.store.streams import LEVELS, NO_TIME_NS
from drivetest.store.tables import TIME, table_writer
from drivetest.survey.calibration import Calibration, at_height

SAMPLES = pa.schema(
    {
        "time": TIME,
        "frequency_hz": pa.int64(),
        "lon": pa.float64(),
        "lat": pa.float64(),
        "distance_m": pa.float64(),  # null, as is `bin`: nothing moves along a route
        "reading": pa.float64(),
        "field_dbuvm": pa.float64(),
        "bin": pa.int64(),
        "point": pa.string(),
        "position": pa.string(),
        "flags": pa.string(),
    }
)
# Takes records, their fields, and the point and the position of each as text.
SampleWriter = Callable[[Records, Floats, pa.Array, pa.Array], None]


@dataclass(frozen=True)
class Group:
    """The records of a batch that share a frequency and a label, in stored order."""

    frequency_hz: int
    label: int
    index: Ints | slice


@dataclass(frozen=True)
class LevelBatch:
    first: int  # the number of its first record
    records: Records  # of store.streams.LEVELS
    field_dbuvm: Floats  # NaN where a reading has no level
    groups: list[Group]


class LevelSource:
    """One run's levels. A label's own `height_m` takes the place of the antenna's."""

    def __init__(self, run: InputRun, *, correct_height: bool = True) -> None:
        self.run, self.survey = run, run.survey
        with run.journal() as journal:
            # In this order, so that a logger still at work adds no record with an unknown label.
            self.count = journal.count(LEVELS)
            self.labels: dict[int, Label] = journal.labels()
            self.events = journal.events()
        self._correct_height = correct_height
        self._calibrations: dict[tuple[float | None, bool], Calibration] = {}

    def calibration(
        self, height_m: float | None = None, *, correct_height: bool = True
    ) -> Calibration:
        if (key := (height_m, correct_height)) not in self._calibrations:
            survey = at_height(self.survey, height_m, corrected=correct_height)
            self._calibrations[key] = Calibration(survey, self.run.info.unit)
        return self._calibrations[key]

    def batches(self) -> Iterator[LevelBatch]:
        first = 0
        with self.run.journal() as journal:
            for records in journal.batches(LEVELS):
                if first >= self.count:
                    return
                yield self._batch(first, records[: self.count - first])
                first += len(records)

    def batch(self, first: int, count: int) -> LevelBatch:
        """One of `batches` again."""
        with self.run.journal() as journal:
            records = next(journal.batches(LEVELS, first, count))
        return self._batch(first, records[:count])

    def _batch(self, first: int, records: Records) -> LevelBatch:
        records = self._on_gnss_time(first, records)
        groups = _groups(records)
        field_dbuvm = np.empty(len(records))
        for group in groups:
            height_m = self.labels[group.label].get("height_m")
            calibration = self.calibration(height_m, correct_height=self._correct_height)
            readings = records["reading"][group.index]
            field_dbuvm[group.index] = calibration.field_dbuvm(readings, group.frequency_hz)
        field_dbuvm[~np.isfinite(field_dbuvm)] = np.nan
        return LevelBatch(first, records, field_dbuvm, groups)

    def _on_gnss_time(self, first: int, records: Records) -> Records:
        """Correct the times that a wrong computer's clock gave before the first fix."""
        for shift in (event.data for event in self.events if event.kind == "clock"):
            start, stop = shift["first"] - first, shift["first"] + shift["count"] - first
            if start < len(records) and stop > 0:
                records = records.copy()
                records["time_ns"][max(start, 0) : stop] += round(shift["shift_s"] * 1e9)
        return records


def _codes(values: np.ndarray) -> tuple[Ints, list[int]]:
    encoded = pa.array(values).dictionary_encode()
    return encoded.indices.to_numpy().astype(np.int64), encoded.dictionary.to_pylist()


def _groups(records: Records) -> list[Group]:
    frequency_codes, frequencies_hz = _codes(records["frequency_hz"])
    label_codes, labels = _codes(records["label"])
    if len(frequencies_hz) == len(labels) == 1:
        return [Group(frequencies_hz[0], labels[0], slice(None))]
    keys = frequency_codes * len(labels) + label_codes
    order = np.argsort(keys, kind="stable")
    parts = np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)
    return [
        Group(frequencies_hz[frequency_codes[part[0]]], labels[label_codes[part[0]]], part)
        for part in parts
    ]


@contextmanager
def samples_writer(out: Path) -> Iterator[SampleWriter]:
    with table_writer(out / "samples.parquet", SAMPLES) as write:

        def write_samples(
            records: Records, field_dbuvm: Floats, points: pa.Array, positions: pa.Array
        ) -> None:
            flag_codes, flags = _codes(records["flags"])
            columns = {
                "time": pa.array(records["time_ns"], TIME, mask=records["time_ns"] == NO_TIME_NS),
                "distance_m": pa.nulls(len(records), pa.float64()),
                "bin": pa.nulls(len(records), pa.int64()),
                "field_dbuvm": pa.array(field_dbuvm, from_pandas=True),
                "point": points,
                "position": positions,
                "flags": pa.array(map(flag_names, flags), pa.string()).take(flag_codes),
            }
            for name in ("frequency_hz", "lon", "lat", "reading"):
                columns[name] = pa.array(records[name], from_pandas=True)
            write(pa.Table.from_pydict(columns, SAMPLES))

        yield write_samples


def label_texts(records: Records, texts: dict[int, str]) -> pa.Array:
    """For each record, the text that `texts` gives its label; null where there is none."""
    codes, labels = _codes(records["label"])
    return pa.array([texts.get(label) for label in labels], pa.string()).take(codes)


def no_levels(sources: Sequence[LevelSource]) -> InputError:
    return InputError(
        _(
            "{folder} holds no level to analyse. Check the receiver with drivetest check, "
            "or the import's --level and --unit.",
            folder=sources[0].run.path,
        )
    )


def skipped_warning(count: int) -> list[Message]:
    text = Message("run.no_level", "Readings left out for having no level: {count:,}.", count=count)
    return [text] if count else []
