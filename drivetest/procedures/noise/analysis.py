"""The steps of a noise analysis, its tables and its summary."""

from collections.abc import Iterator, Sequence
from functools import reduce
from pathlib import Path

import numpy as np
import pyarrow as pa

from drivetest.analysis.job import Job
from drivetest.analysis.levels import LevelSource, no_levels, samples_writer, skipped_warning
from drivetest.analysis.places import Row, as_table, write_rows
from drivetest.common.grouping import grouped
from drivetest.common.language import _
from drivetest.common.message import Message
from drivetest.common.progress import progress
from drivetest.common.quantities import format_frequency
from drivetest.method.levels import LEVEL_UNITS
from drivetest.method.noise import rules
from drivetest.procedures.noise import wording
from drivetest.procedures.noise.channels import setup_warnings
from drivetest.procedures.noise.figures import FaCalculator
from drivetest.procedures.noise.layout import Square
from drivetest.procedures.noise.measurements import (
    HOUR_COLUMNS,
    NOISE_COLUMNS,
    DayCurves,
    measurements,
)
from drivetest.procedures.noise.regressions import REGRESSION_COLUMNS, regressions
from drivetest.procedures.noise.sweeps import max_hold
from drivetest.procedures.noise.visits import NoiseChain, Visit, VisitReader
from drivetest.store.basis import Basis
from drivetest.store.summary import Summary
from drivetest.store.tables import point_geometry, write_table
from drivetest.survey.antenna import Antenna

_SQUARE_COLUMNS = (
    "frequency_hz", "nominal_hz", "point", "area", "square", "fa50_db", "fa80_db", "fa95_db",
    "used", "flags",
)  # fmt: skip


def analyze(job: Job) -> Summary:
    sources, out = [LevelSource(run) for run in job.runs], job.out
    chains = [NoiseChain(source) for source in sources]
    total = sum(source.count for source in sources)
    with (
        progress(_("Analysing the noise"), total) as advance,
        samples_writer(out) as write,
    ):
        reader = VisitReader(job.scratch, write, advance)
        visits = [visit for chain in chains for visit in reader.visits(chain)]
        figures, held = FaCalculator(visits), max_hold(chains)
        if not visits and not held:
            raise no_levels(sources)
        curves = DayCurves(figures.by_point())
        rows, indicative = measurements(figures.by_point(), curves)
    lines, refused = regressions(rows)
    _write_noise(out, rows)
    write_rows(out / "regressions.parquet", lines, REGRESSION_COLUMNS)
    write_rows(out / "noise_hours.parquet", curves.rows, HOUR_COLUMNS)
    if held:
        write_table(out / "noise_sweeps.parquet", held)

    unit = wording.fa_unit(job.calibrated)
    told = list(wording.result_lines(rows, lines, refused, unit)) if rows else []
    floors = [row["floor_origin"] for row in rows]
    floors_known = all(floors) and (not held or all(c.survey.noise.self_noise for c in chains))
    warnings = [*_setup_warnings(visits), *figures.warnings]
    warnings += _warnings(rows, indicative=indicative, floors_known=floors_known)
    warnings += skipped_warning(reader.skipped)
    return job.summary(
        _bases(visits, chains if held else []),
        lines=[*told, *_other_lines(figures, chains[0], curves, held)],
        warnings=warnings,
        details={
            "indicative": indicative,
            "regressions": [
                {k: v for k, v in n.items() if k not in ("start", "end")} for n in lines
            ],
            "no_regression": refused,
            "rules": {
                doubt: [{key: row[key] for key in ("point", "frequency_hz")} for row in mine]
                for doubt, mine in wording.touched(rows).items()
            },
            "antennas": _antennas(visits),
            "rms_set": all(visit.label.get("detector") == "rms" for visit in visits),
        },
    )


def _bases(visits: Sequence[Visit], swept: Sequence[NoiseChain]) -> list[Basis]:
    """One for each frequency, and one for all sweeps. Noise has no threshold."""
    measured = dict.fromkeys((visit.chain.source.run, visit.frequency_hz) for visit in visits)
    each = [run.basis(hz).replace(threshold_dbuvm=None, ambient_dbuvm=None) for run, hz in measured]
    each += [chain.source.run.basis_of_sweeps() for chain in swept]
    by_frequency = grouped(each, lambda basis: basis.frequency_hz)
    return [reduce(Basis.joined, by_frequency[hz]) for hz in sorted(by_frequency)]


def _write_noise(out: Path, rows: Sequence[Row]) -> None:
    table = as_table(rows, NOISE_COLUMNS)
    lon, lat = (np.array([row[key] for row in rows], dtype=float) for key in ("lon", "lat"))
    write_table(out / "noise.parquet", table.append_column("geometry", point_geometry(lon, lat)))
    gridded = table.filter(table["square"].is_valid()).select(_SQUARE_COLUMNS)
    names = gridded["square"].to_pylist()
    outlines = {name: s.outline.wkb for name in set(names) if (s := Square.named(name))}
    if names:
        geometry = pa.array([outlines.get(name) for name in names], pa.binary())
        write_table(out / "noise_squares.parquet", gridded.append_column("geometry", geometry))


def _setup_warnings(visits: Sequence[Visit]) -> Iterator[Message]:
    if any(antenna["polarisation"] not in (None, "vertical") for antenna in _antennas(visits)):
        yield Message(
            "noise.polarisation", "The antenna is not vertically polarised (GB/T 15658 5.5)."
        )
    for chain, frequency_hz in dict.fromkeys((v.chain, v.frequency_hz) for v in visits):
        calibration = chain.source.calibration()
        yield from setup_warnings(chain.survey, calibration, frequency_hz)
        if calibration.terms(frequency_hz).nominal:
            yield Message(
                "run.nominal",
                "An antenna or cable table is nominal: computed for its type, not measured on "
                "this one. The figures may be off by several dB.",
            )
        if not chain.survey.timezone:
            yield Message(
                "noise.no_timezone",
                'The survey names no time zone, so hours are UTC. Add timezone = "Asia/Shanghai", '
                "or the like.",
            )


def _antennas(visits: Sequence[Visit]) -> list[Row]:
    """Those of every run, since pooled runs may each have had their own."""
    found: dict[tuple[object, ...], None] = {}
    setups = dict.fromkeys((v.chain, v.frequency_hz, v.label.get("polarisation")) for v in visits)
    for chain, frequency_hz, labelled in setups:
        antenna = chain.source.calibration().terms(frequency_hz).antenna or Antenna()
        rod = frequency_hz < rules.ROD_BELOW_HZ
        height_m = None if rod else antenna.height_m
        found[antenna.name, labelled or antenna.polarisation, height_m, rod] = None
    return [dict(zip(("name", "polarisation", "height_m", "rod"), a, strict=True)) for a in found]


def _warnings(rows: Sequence[Row], *, indicative: bool, floors_known: bool) -> Iterator[Message]:
    if indicative:
        yield Message(
            "noise.indicative",
            "Most measurements are shorter than 8 minutes. They are used, and the figures are "
            "indicative.",
        )
    if "off_hours" in wording.touched(rows):
        yield Message(
            "noise.off_hours",
            "Measurements outside 7:30–12:00 and 13:30–18:00 enter no regression (GB/T 15658 "
            "7.1). Check the survey's timezone. To use them, pool them with a 24-hour watch "
            "(log --day), or give hour_correction under [noise].",
        )
    if not floors_known:
        yield Message(
            "noise.self_noise_unknown",
            "The receiver's own noise is not known, so it is part of Fa (GB/T 15658 5.4). "
            "Measure it with log --self-noise, or give self_noise under [noise].",
        )
    census = {row["area"] for row in rows if rules.purpose_of(row["area"]) == "census"}
    if "" in census:
        yield Message(
            "noise.no_area",
            "Some points have no kind of area, and are taken as one area. Give it in a column "
            "named area, with log --area, or by a layer under [noise].",
        )
    for area in sorted(census - {"", *rules.CENSUS_AREAS})[: wording.MOST_NAMED]:
        yield Message(
            "noise.unknown_area",
            '"{area}" is not industrial, commercial, residential or suburban (GB/T 15658 6.1.1). '
            "Its points are taken as an area of their own.",
            area=area,
        )


def _other_lines(
    figures: FaCalculator, chain: NoiseChain, curves: DayCurves, held: pa.Table | None
) -> Iterator[str]:
    if levels := figures.self_noise_levels():
        each = (f"{format_frequency(f)}: {wording.figure(db)}" for f, db in sorted(levels.items()))
        unit = LEVEL_UNITS[chain.info.unit].scale.replace("uV", "µV")
        yield _("Own noise as measured, in {unit}: {levels}", unit=unit, levels="; ".join(each))
    if curves.rows:
        yield _("24-hour curves: {which}", which=wording.which(curves.rows, wording.MOST_NAMED))
    if held:
        yield _(
            "Max-hold: {valid} of {count} frequencies were swept more than once and vary by 12 dB "
            "at most (GB/T 15658 5.6.3).",
            valid=int(np.sum(held["valid"].to_numpy())),
            count=len(held),
        )
