"""From the journals of one site to its tables and findings."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np

from drivetest.analysis.job import Job
from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.common.progress import progress
from drivetest.method.curve import Curve
from drivetest.method.geodesy import step_m
from drivetest.method.site import POLARISATIONS, is_standard_bandwidth
from drivetest.procedures.site import facts, wording
from drivetest.procedures.site.clauses import measuring_checks
from drivetest.procedures.site.fields import Fields
from drivetest.procedures.site.findings import Findings, NoVerdict, PolarisationFacts
from drivetest.procedures.site.lists import read_obstacles, read_transmitters
from drivetest.procedures.site.protection import Station
from drivetest.procedures.site.spectrum import sum_up
from drivetest.procedures.site.tables import SIGNALS, SPECTRUM, spectrum_and_signals
from drivetest.procedures.site.traces import Layouts, Trace, index_traces
from drivetest.procedures.site.turns import Turn, group_turns
from drivetest.store.basis import Basis
from drivetest.store.journal import Journal
from drivetest.store.streams import LEVELS
from drivetest.store.summary import Summary
from drivetest.store.tables import table_writer, write_table
from drivetest.survey.model import Survey
from drivetest.survey.site.settings import Site

SAME_SITE_M = 200.0

Place = tuple[float, float]  # lon, lat


def analyze(job: Job) -> Summary:
    """The first run's [site] judges them all."""
    runs, used, calibrated, out = job.runs, job.survey, job.calibrated, job.out
    with ExitStack() as stack:
        journals = [stack.enter_context(run.journal()) for run in runs]
        places = [place for journal in journals for place in _places(journal)]
        surroundings = _write_surroundings(used, places, out)
        layouts = Layouts()
        with progress(_("Reading the sweeps")):
            traces = [t for i, j in enumerate(journals) for t in index_traces(i, j, layouts)]
        fields = Fields([run.info for run in runs], layouts)
        turns = group_turns(traces, fields)
        settings = _settings_found(traces, fields)
        no_verdict = _why_no_verdict(used.site, calibrated, settings["unreferred"])
        polarisations = _write_spectra(turns, fields, None if no_verdict else used.site.limit, out)
        events = [event for journal in journals for event in journal.events()]
    if not polarisations:
        raise InputError(
            _(
                "{folder} holds no sweep with a level. Log or import some first.",
                folder=runs[0].path,
            )
        )
    times_ns = facts.times_ns(traces).tolist() or [None]
    findings = Findings(
        no_verdict=no_verdict,
        polarisations=polarisations,
        antennas=facts.antenna_facts(turns, fields),
        calibrated=calibrated,
        traces=len(traces),
        start_ns=times_ns[0],
        end_ns=times_ns[-1],
        points=_points(traces, places),
        uneven_turns=facts.has_uneven_turns(turns, fields),
        shows_overload=all(run.info.details.get("shows_overload") for run in runs),
        faults=sum(e.kind == "fault" and e.data.get("device") == "receiver" for e in events),
        unconfirmed_steps=sum(e.kind == "step" and not e.data["confirmed"] for e in events),
        **settings,
        **surroundings,
    )
    findings = _judged(findings, used.site)
    return job.summary(
        [reduce(Basis.joined, (run.basis_of_sweeps() for run in runs))],
        lines=wording.summary_lines(findings, used.site),
        warnings=wording.shortfalls(findings, used.site) + wording.cautions(findings, used.site),
        details=findings.model_dump(mode="json"),
    )


def _settings_found(traces: Sequence[Trace], fields: Fields) -> dict[str, Any]:
    widths = dict.fromkeys((fields.bandwidth_hz(t), fields.referral_db(t)) for t in traces)
    return {
        "bandwidths_hz": list(dict.fromkeys(hz for hz, _referral_db in widths)),
        "unreferred": any(hz and db is None and not is_standard_bandwidth(hz) for hz, db in widths),
        "detectors": list(dict.fromkeys(trace.label.get("detector") for trace in traces)),
    }


def _why_no_verdict(settings: Site, calibrated: bool, unreferred: bool) -> NoVerdict | None:
    if settings.limit is None:
        return "no_limit"
    if not calibrated:
        return "uncalibrated"
    return "bandwidth" if unreferred else None


def _judged(findings: Findings, settings: Site) -> Findings:
    """One signal over the limit fails a site. Only a whole survey can pass it."""
    if findings.no_verdict:
        return findings
    if not findings.total("judged"):
        return findings.model_copy(update={"no_verdict": "outside"})
    short = any(check.met is False for check in measuring_checks(findings, settings))
    verdict = "partial" if short or findings.total("unjudged") else "pass"
    return findings.model_copy(
        update={"verdict": "fail" if findings.total("over_limit") else verdict}
    )


def _write_spectra(
    turns: Sequence[Turn], fields: Fields, limit: Curve | None, out: Path
) -> list[PolarisationFacts]:
    names = dict.fromkeys([*POLARISATIONS, *(turn.polarisation for turn in turns)])
    found = []
    with (
        table_writer(out / "spectrum.parquet", SPECTRUM) as write_spectrum,
        table_writer(out / "signals.parquet", SIGNALS) as write_signals,
        progress(_("Summing up the sweeps"), sum(len(turn.traces) for turn in turns)) as advance,
    ):
        for name in names:
            mine = [turn for turn in turns if turn.polarisation == name]
            spectrum = sum_up(mine, fields, advance) if mine else None
            if spectrum and len(spectrum.frequency_hz):
                table, signals = spectrum_and_signals(spectrum, limit)
                write_spectrum(table)
                write_signals(signals)
                traces = [trace for turn in mine for trace in turn.traces]
                found.append(facts.polarisation_facts(spectrum, table, signals, traces, fields))
    return found


def _places(journal: Journal) -> Iterator[Place]:
    """Where the logger's GNSS, or an imported table, says that the sweeps were taken."""
    for event in journal.events():
        if event.kind == "position":
            yield event.data["lon"], event.data["lat"]
    for batch in journal.batches(LEVELS):
        placed = batch[np.isfinite(batch["lon"]) & np.isfinite(batch["lat"])]
        yield from ((float(row["lon"]), float(row["lat"])) for row in (*placed[:1], *placed[-1:]))


def _points(traces: Sequence[Trace], places: Sequence[Place]) -> list[str]:
    """The names of the points, or where they lie if they have none and are far apart."""
    names = sorted({str(trace.label["point"]) for trace in traces if trace.label.get("point")})
    far = [place for place in places if step_m(*places[0], *place) > SAME_SITE_M]
    if far and len(names) < 2:
        return [f"({lat:.5f}, {lon:.5f})" for lon, lat in (places[0], far[0])]
    return names


def _write_surroundings(survey: Survey, places: Sequence[Place], out: Path) -> dict[str, Any]:
    settings = survey.site
    if settings.lon is not None and settings.lat is not None:
        lon, lat = settings.lon, settings.lat
    elif places:
        lon, lat = sorted(places)[len(places) // 2]
    else:
        return {}
    station = Station(lon, lat, settings.antenna_radius_m or 0.0)
    write_table(out / "station.parquet", station.table(survey.record.place))
    write_table(out / "rings.parquet", station.rings())
    lists = (settings.transmitters, settings.obstacles)
    missing = [str(path) for path in lists if path and not path.exists()]
    found: dict[str, Any] = {"lon": lon, "lat": lat, "missing_files": missing}
    if settings.transmitters and settings.transmitters.exists():
        table, found["transmitters"] = station.transmitters(
            read_transmitters(settings.transmitters)
        )
        write_table(out / "transmitters.parquet", table)
    if settings.obstacles and settings.obstacles.exists():
        table, found["obstacles"] = station.obstacles(read_obstacles(settings.obstacles))
        write_table(out / "obstacles.parquet", table)
    return found
