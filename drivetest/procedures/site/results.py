"""What the page and the workbook of a site survey both say."""

from collections.abc import Callable, Iterable
from datetime import UTC, datetime
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from drivetest.common.language import N_, _
from drivetest.method.arrays import Bools, Ints
from drivetest.output.equipment import Equipment
from drivetest.output.text import time_span
from drivetest.procedures.site.clauses import Check, all_checks
from drivetest.procedures.site.findings import Findings
from drivetest.procedures.site.traces import UNKNOWN
from drivetest.store.folder import RunFolder
from drivetest.store.phrases import field_unit, polarisation_name, range_text
from drivetest.store.tables import read_table
from drivetest.survey.validation import validate

STRETCHES = 1000  # of a thinned curve: one for each pixel of the chart
MOST_SIGNALS_DRAWN = 3000
GAP_STEPS = 3
KINDS = {
    "obstacle": N_("obstacle"),
    "water": N_("large water"),
    "power_line": N_("power line"),
    "large_building": N_("large building"),
    "unknown": N_("kind not known"),
}
_FLAGS = {
    "overload": N_("overloaded: a lower bound"),
    "unfinished": N_("no full turn of the antenna"),
    "near_noise": N_("in the noise floor: an upper bound"),
}


class Column(NamedTuple):
    title: str
    values: list[Any]
    decimals: int | None = None  # None: text, a count or a time


class SiteResults:
    def __init__(self, run: RunFolder) -> None:
        self._run, summary = run, run.summary()
        self.survey, self.settings = summary.survey, summary.survey.site
        self.findings = validate(Findings, summary.details, origin=str(run.path))
        self.unit = field_unit(summary.calibrated)
        self.title = _("Monitoring-site survey")
        # The checklist shows the clauses that are not met.
        cautions = [message for message in summary.messages if message.id != "site.clause_not_met"]
        self.summary = summary.model_copy(update={"messages": cautions})

    def table(self, name: str) -> pa.Table:
        return read_table(self._run.table_path(name))

    @cached_property
    def signals(self) -> pa.Table:
        return self.table("signals").sort_by("frequency_hz")

    @cached_property
    def over_limit(self) -> pa.Table:
        return self.signals.filter(self.signals["over_limit"]).sort_by("margin_db")

    @cached_property
    def curves(self) -> dict[str, pa.Table]:
        """Each polarisation's spectrum, thinned to whole rows that keep its peaks and dips."""
        spectrum, found = self.table("spectrum"), {}
        for facts in self.findings.polarisations:
            mine = pc.field("polarisation") == facts.polarisation
            rows = spectrum.filter(mine)
            rows = rows.append_column("gap_after", [_gaps_after(rows["frequency_hz"].to_numpy())])
            found[facts.polarisation] = rows.take(_kept_rows(rows, self.signals.filter(mine)))
        return found

    @property
    def checks(self) -> list[Check]:
        return all_checks(self.findings, self.settings)

    @property
    def period(self) -> str:
        ends = (self.findings.start_ns, self.findings.end_ns)
        start, end = (None if ns is None else datetime.fromtimestamp(ns / 1e9, UTC) for ns in ends)
        return time_span(start, end, self.survey.zone)

    def facts(self) -> list[tuple[str, str]]:
        findings = self.findings
        place = "" if findings.lon is None else f"{findings.lat:.6f}, {findings.lon:.6f} (WGS 84)"
        # The antennas have a table of their own, and a site has no single ambient level.
        left_out = (_("Antenna"), _("Ambient level"))
        return [
            *(fact for fact in Equipment(self._run).facts() if fact[0] not in left_out),
            (_("Station's latitude and longitude"), place),
            (_("Time of the survey"), self.period),
            (_("Direction finding"), _("yes") if self.settings.direction_finding else _("no")),
        ]

    def method(self) -> list[str]:
        return [
            _(
                "One sweep's value at a frequency is the highest over the antenna's directions. "
                "The mean is the arithmetic mean of those values in dB (GB/T 25003 formula 3). "
                "The maximum is held against the limit, and a margin below zero is over it."
            ),
            _("The figures stand for the antenna's own height: no height correction is applied."),
            _(
                "A signal is a peak of the maximum that rises more than 6 dB above the noise "
                "floor, "
                "or over the limit. Its direction and its time are those of the maximum."
            ),
        ]

    def antenna_columns(self) -> list[Column]:
        antennas = self.findings.antennas
        return [
            Column(_("Antenna"), [antenna.name or None for antenna in antennas]),
            Column(_("Band"), [range_text(a.low_hz, a.high_hz) for a in antennas]),
            Column(_("Polarisation"), [_known_polarisation(a.polarisation) for a in antennas]),
            Column(_("Antenna height (m)"), [antenna.height_m for antenna in antennas], 1),
            Column(_("Beamwidth (°)"), [antenna.beamwidth_deg for antenna in antennas], 0),
            Column(_("Directions"), [antenna.directions or None for antenna in antennas]),
        ]

    def level_columns(self, rows: pa.Table) -> list[Column]:
        """Rows of the spectrum, or signals. Columns that would be empty are left out."""
        zone, unit = self.survey.zone, self.unit
        # Python's times stop at microseconds.
        times = rows["time"].cast(pa.timestamp("s", "UTC"), safe=False).to_pylist()
        columns = [
            _megahertz(_("Frequency (MHz)"), rows["frequency_hz"]),
            Column(_("Polarisation"), _mapped(_known_polarisation, rows["polarisation"])),
            Column(_("Maximum ({unit})", unit=unit), rows["max_dbuvm"].to_pylist(), 1),
            Column(_("Mean ({unit})", unit=unit), rows["mean_dbuvm"].to_pylist(), 1),
            Column(_("Minimum ({unit})", unit=unit), rows["min_dbuvm"].to_pylist(), 1),
            Column(_("Limit ({unit})", unit=unit), rows["limit_dbuvm"].to_pylist(), 1),
            Column(_("Margin (dB)"), _away_from_zero(rows["margin_db"]), 1),
            Column(_("Strongest direction (°)"), rows["azimuth_deg"].to_pylist(), 0),
            Column(_("Time of the maximum"), [time and time.astimezone(zone) for time in times]),
            Column(_("Sweeps"), rows["sweeps"].to_pylist()),
            Column(_("Remarks"), _mapped(_flags_text, rows["flags"])),
        ]
        if "low_hz" in rows.column_names and not rows["low_hz"].equals(rows["high_hz"]):
            columns[1:1] = [
                _megahertz(_("From (MHz)"), rows["low_hz"]),
                _megahertz(_("To (MHz)"), rows["high_hz"]),
            ]
            # Under a sloping limit, the least margin may lie well beside the maximum.
            limit, top, margin = (
                rows[n].to_numpy() for n in ("limit_dbuvm", "max_dbuvm", "margin_db")
            )
            if (np.abs(limit - top - margin) > 0.1).any():
                columns.insert(9, _megahertz(_("Least margin at (MHz)"), rows["margin_hz"]))
        return [c for c in columns if not len(rows) or any(v is not None for v in c.values)]

    def transmitter_columns(self, most: int | None = None) -> list[Column]:
        rows = self.table("transmitters")[:most]
        return [
            Column(_("Name"), rows["name"].to_pylist()),
            _megahertz(_("Frequency (MHz)"), rows["frequency_hz"]),
            Column(_("Power (kW)"), [w / 1e3 for w in rows["power_w"].to_pylist()], 3),
            *self._distance_columns(rows, _("too near")),
        ]

    def obstacle_columns(self, most: int | None = None) -> list[Column]:
        rows = self.table("obstacles")[:most]
        too_near = _("too near") if self.settings.direction_finding else _("too near (advice)")
        return [
            Column(_("Name"), rows["name"].to_pylist()),
            Column(_("Kind"), _mapped(lambda kind: _(KINDS[kind]), rows["kind"])),
            *self._distance_columns(rows, too_near),
        ]

    def _distance_columns(self, rows: pa.Table, too_near: str) -> list[Column]:
        results = {True: too_near, False: _("far enough"), None: _("outside table 1")}
        return [
            Column(_("Bearing (°)"), rows["bearing_deg"].to_pylist(), 0),
            Column(_("Distance (m)"), rows["distance_m"].to_pylist(), 1),
            Column(_("Least distance (m)"), rows["required_m"].to_pylist(), 0),
            Column(_("Margin (m)"), _away_from_zero(rows["margin_m"]), 1),
            Column(_("Result"), _mapped(results.__getitem__, rows["too_near"])),
        ]


def _gaps_after(frequency_hz: Ints) -> Bools:
    """Where a step is visibly wider than those beside it, and no line may be drawn."""
    steps_hz = np.pad(np.diff(frequency_hz).astype(float), 1, constant_values=np.inf)
    beside_hz = np.maximum(
        np.minimum(steps_hz[:-2], steps_hz[2:]), np.ptp(frequency_hz) / STRETCHES
    )
    return np.append(steps_hz[1:-1] > GAP_STEPS * beside_hz, False)


def _kept_rows(rows: pa.Table, signals: pa.Table) -> Ints:
    count = len(rows)
    if count <= 4 * STRETCHES:
        return np.arange(count)
    width = -(-count // STRETCHES)
    starts, kept = np.arange(0, count, width), [np.array([0, count - 1])]
    for name, sign in (("max_dbuvm", 1), ("mean_dbuvm", 1), ("min_dbuvm", 1), ("min_dbuvm", -1)):
        values = np.pad(sign * rows[name].to_numpy(), (0, -count % width), "edge")
        kept.append(starts + values.reshape(-1, width).argmax(axis=1))
    # Every signal, with the points beside it that keep it as narrow as it is.
    frequency_hz = rows["frequency_hz"].to_numpy()
    order = [("over_limit", "descending"), ("max_dbuvm", "descending")]
    drawn = signals.sort_by(order)[:MOST_SIGNALS_DRAWN]
    for name, steps in (("frequency_hz", [0]), ("low_hz", [-1, 0]), ("high_hz", [0, 1])):
        kept += [np.searchsorted(frequency_hz, drawn[name].to_numpy()) + step for step in steps]
    kept.append(np.searchsorted(frequency_hz, drawn["margin_hz"].drop_null().to_numpy()))
    gaps = np.flatnonzero(rows["gap_after"].to_numpy())
    return np.unique(np.clip(np.concatenate([*kept, gaps, gaps + 1]), 0, count - 1))


def _megahertz(title: str, frequency_hz: pa.ChunkedArray) -> Column:
    whole_khz = not (frequency_hz.drop_null().to_numpy() % 1000).any()
    return Column(title, pc.divide(frequency_hz, 1e6).to_pylist(), 3 if whole_khz else 6)


def _away_from_zero(margins: pa.ChunkedArray) -> list[float | None]:
    """A margin just below zero must not read as 0.0."""
    return [min(m, -0.1) if m is not None and m < 0 else m for m in margins.to_pylist()]


def _mapped(name: Callable[[Any], Any], values: pa.ChunkedArray) -> list[Any]:
    names = {value: name(value) for value in values.unique().to_pylist()}
    return [names[value] for value in values.to_pylist()]


def _known_polarisation(polarisation: str) -> str | None:
    return None if polarisation == UNKNOWN else polarisation_name(polarisation)


def _flags_text(flags: str) -> str | None:
    return "; ".join(_(_FLAGS[flag]) for flag in flags.split(",") if flag) or None


def rows_of(columns: Iterable[Column]) -> Iterable[tuple[Any, ...]]:
    return zip(*(column.values for column in columns), strict=True)
