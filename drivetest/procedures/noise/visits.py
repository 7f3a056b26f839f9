"""A run's signal chain, and its readings as visits: one frequency at one point, with no break."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa

from drivetest.analysis.levels import LevelSource, SampleWriter, label_texts
from drivetest.analysis.places import centre
from drivetest.analysis.streaming import Spool
from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.method.arrays import Bools, Floats, Ints, Records
from drivetest.method.flags import Flag
from drivetest.method.geodesy import step_m
from drivetest.method.levels import LEVEL_UNITS, level_db
from drivetest.method.noise.formulas import noise_figure_db
from drivetest.store.events import Label
from drivetest.store.streams import NO_TIME_NS
from drivetest.survey.calibration import Calibration

BREAK_S = 300.0
UNNAMED_POINT_M = 25.0  # rows with no point's name are one point this near to each other
MAX_UNNAMED = 2000
_SAMPLE = np.dtype(
    [("time_s", "f8"), ("level_db", "f8"), ("bound", "i1"), ("lon", "f8"), ("lat", "f8")]
)
_READING = np.dtype([("time_s", "f8"), ("level_db", "f8"), ("bound", "i1")])
UPPER, LOWER = -1, 1  # in `bound`: the true level is at most, or at least, the one given

Span = tuple[int, int]


class NoiseChain:
    """A level is in dB at the receiver's input, on the scale of the run's unit."""

    def __init__(self, source: LevelSource) -> None:
        self.source, self.survey, self.info = source, source.survey, source.run.info
        self._noise, self._calibration = source.survey.noise, source.calibration()
        self._unit = LEVEL_UNITS[self.info.unit]
        if self._noise.voltmeter and self._unit.scale != "dBuV":
            raise InputError(
                _(
                    "The readings of {folder} are in {unit}, so no voltmeter gave them. "
                    "Remove voltmeter under [noise], or import them with --unit V.",
                    folder=source.run.path,
                    unit=self.info.unit,
                )
            )

    def levels(self, readings: Floats, frequency_hz: int) -> tuple[Floats, Bools]:
        """The levels, NaN for none and −inf below the floor, and which are over the range."""
        levels = level_db(readings, self.info.unit)
        levels = np.where(np.isfinite(levels), levels, np.nan)
        if self._unit.per_decade:
            levels[readings == 0] = -np.inf
        if self._noise.voltmeter:
            return self._noise.voltmeter.at(frequency_hz).levels(levels)
        return levels, np.zeros(len(levels), dtype=bool)

    def to_field_db(self, frequency_hz: Floats) -> Floats:
        """What makes a level a field."""
        return self._calibration.correction_db(frequency_hz) + self._insertion_db(frequency_hz)

    def to_fa_db(self, frequency_hz: Floats, bandwidth_hz: float) -> Floats:
        """What makes a level Fa."""
        return noise_figure_db(self.to_field_db(frequency_hz), frequency_hz, bandwidth_hz)

    def ka_db(self, frequency_hz: int) -> float:
        """K_a: the antenna factor, the cable's loss and the insertion loss. NaN if none applies."""
        terms = self._calibration.terms(frequency_hz)
        if terms.antenna_factor_db_m is None or terms.cable_loss_db is None:
            return np.nan
        insertion_db = float(self._insertion_db(np.array([frequency_hz], dtype=float))[0])
        return terms.antenna_factor_db_m + terms.cable_loss_db + insertion_db

    def _insertion_db(self, frequency_hz: Floats) -> Floats:
        loss = self._noise.insertion_loss
        if loss and self._calibration.calibrated and self._unit.scale != "dBuV/m":
            return loss.at(frequency_hz)
        return np.zeros(len(frequency_hz))

    def given_self_noise_db(self, frequency_hz: Floats) -> Floats | None:
        """The survey's own noise as a level, at one frequency or over a sweep."""
        if not self._noise.self_noise:
            return None
        if not self._calibration.calibrated:
            raise InputError(
                _(
                    "self_noise cannot be taken from uncalibrated readings. Add offset under "
                    "[receiver], or remove self_noise and measure it with log --self-noise."
                )
            )
        given = [self._noise.self_noise.at(round(f)) for f in frequency_hz[[0, -1]]]
        if given[0] != given[1]:
            raise one_value_for_sweeps("self_noise")
        value, unit = given[0]
        if LEVEL_UNITS[unit].scale == self._unit.scale:
            return level_db(np.full(len(frequency_hz), value), unit)
        field_dbuvm = Calibration(self.survey, unit).field_dbuvm(value, frequency_hz)
        return field_dbuvm - self._calibration.correction_db(frequency_hz)


def one_value_for_sweeps(key: str) -> InputError:
    return InputError(_("A sweep needs one {key} under [noise], not one a frequency.", key=key))


@dataclass(eq=False)
class Visit:
    chain: NoiseChain
    label: Label
    frequency_hz: int
    start_s: float  # Unix time; NaN where the rows have none
    read: Callable[[], Records]  # time_s, rising; level_db; and bound
    blanks: int  # rows that have no level
    lon: float
    lat: float
    moved: bool


class VisitReader:
    """Reads runs, and writes their samples as it goes. The readings wait in `scratch`."""

    def __init__(
        self, scratch: Path, write_samples: SampleWriter, advance: Callable[[float], None]
    ) -> None:
        self._write_samples, self._advance = write_samples, advance
        self._unsorted_path = scratch / "unsorted"
        self._readings = Spool(scratch / "readings", _READING)
        self._unnamed: list[tuple[float, float]] = []
        self.skipped = 0

    def visits(self, chain: NoiseChain) -> Iterator[Visit]:
        unsorted = Spool(self._unsorted_path, _SAMPLE)
        for (frequency_hz, number), spans in self._spread(chain, unsorted).items():
            samples = np.concatenate([unsorted.read(*span) for span in spans])
            for label, rows in self._points(chain.source.labels[number], samples):
                for part in _split_at_breaks(rows):
                    if not len(taken := part[~np.isnan(part["level_db"])]):
                        continue
                    readings = taken[["time_s", "level_db", "bound"]].astype(_READING)
                    read = partial(self._readings.read, *_put(self._readings, readings))
                    start_s, blanks = float(taken["time_s"][0]), len(part) - len(taken)
                    place = centre(taken["lon"], taken["lat"])
                    yield Visit(chain, label, frequency_hz, start_s, read, blanks, *place)
        self._unsorted_path.unlink()

    def _spread(self, chain: NoiseChain, spool: Spool) -> dict[tuple[int, int], list[Span]]:
        """Where in `spool` the readings of each frequency and label were put."""
        spans = defaultdict(list)
        labels = chain.source.labels
        names = {n: label["point"] for n, label in labels.items() if "point" in label}
        for batch in chain.source.batches():
            field_dbuvm = np.full(len(batch.records), np.nan)
            for group in batch.groups:
                samples = _samples(chain, batch.records[group.index], group.frequency_hz)
                if not labels[group.label].get("terminated"):
                    added_db = chain.to_field_db(np.array([group.frequency_hz], dtype=float))
                    field_dbuvm[group.index] = samples["level_db"] + added_db
                self.skipped += int(np.isnan(samples["level_db"]).sum())
                spans[group.frequency_hz, group.label].append(_put(spool, samples))
            field_dbuvm[np.isinf(field_dbuvm)] = np.nan
            positions = pa.nulls(len(field_dbuvm), pa.string())
            self._write_samples(
                batch.records, field_dbuvm, label_texts(batch.records, names), positions
            )
            self._advance(len(batch.records))
        return spans

    def _points(self, label: Label, rows: Records) -> Iterator[tuple[Label, Records]]:
        """Rows that name no point are told apart by their places."""
        if label.get("point") or label.get("terminated"):
            yield label, rows
            return
        placed = np.isfinite(rows["lon"]) & np.isfinite(rows["lat"])
        if not placed.all():
            yield label, rows[~placed]
        rows = rows[placed]
        places, inverse = np.unique(
            np.round(rows["lon"], 4) + 1j * np.round(rows["lat"], 4), return_inverse=True
        )
        numbers: Ints = np.array([self._number(p.real, p.imag) for p in places], int)[inverse]
        for number in np.unique(numbers):
            yield label | {"point": f"#{number + 1}"}, rows[numbers == number]

    def _number(self, lon: float, lat: float) -> int:
        if self._unnamed:
            lons, lats = np.array(self._unnamed).T
            away_m = step_m(lons, lats, np.full_like(lons, lon), np.full_like(lats, lat))
            if away_m.min() <= UNNAMED_POINT_M:
                return int(away_m.argmin())
        if len(self._unnamed) >= MAX_UNNAMED:
            raise InputError(
                _(
                    "The rows name no point, and lie at over {limit} places. Noise is measured "
                    "standing still: add a column named point, and import again.",
                    limit=MAX_UNNAMED,
                )
            )
        self._unnamed.append((lon, lat))
        return len(self._unnamed) - 1


def _put(spool: Spool, records: Records) -> Span:
    spool.append(records)
    return len(spool) - len(records), len(spool)


def _samples(chain: NoiseChain, records: Records, frequency_hz: int) -> Records:
    samples = np.empty(len(records), _SAMPLE)
    samples["time_s"] = np.where(records["time_ns"] == NO_TIME_NS, np.nan, records["time_ns"] / 1e9)
    samples["lon"], samples["lat"] = records["lon"], records["lat"]
    samples["level_db"], over = chain.levels(records["reading"], frequency_hz)
    flags = records["flags"]
    samples["level_db"][flags & int(Flag.NO_SIGNAL) > 0] = -np.inf
    samples["level_db"][flags & int(Flag.NO_LEVEL) > 0] = np.nan
    over |= flags & int(Flag.OVERLOAD) > 0
    samples["bound"] = np.where(over, LOWER, UPPER * (flags & int(Flag.BELOW) > 0))
    return samples


def _split_at_breaks(rows: Records) -> list[Records]:
    rows = rows[np.argsort(rows["time_s"], kind="stable")]
    breaks = (np.diff(rows["time_s"]) > BREAK_S) | np.diff(np.isnan(rows["time_s"]))
    return np.split(rows, np.flatnonzero(breaks) + 1)
