"""A site survey held against GB/T 25003, clause by clause."""

from drivetest.common.language import N_, _
from drivetest.common.quantities import format_frequency
from drivetest.method import site
from drivetest.output.clauses import Clause, worst
from drivetest.procedures.site.findings import AntennaFacts, Findings, Spacing
from drivetest.store.phrases import polarisation_name, range_text
from drivetest.survey.site import Site

LATE_S = 15 * 60.0  # how far a round may be off its 4 hours
_CHECKLIST = {
    "antennas_below": (
        "4.3 c",
        N_("Other antennas nearby stand lower than the direction-finding antenna"),
    ),
    "within_cone": (
        "4.3 d",
        N_("The direction-finding antenna tops the mast; what is below it lies within a 60° cone"),
    ),
    "certified": (
        "5.1.1",
        N_("Receiver, antennas and cables are certified, and accurate within ±3 dB"),
    ),
    "antenna_placed": (
        "5.1.2",
        N_("The antenna stood where the station's will, or at least 5 m above the obstacles"),
    ),
    "mast": ("5.1.2", N_("The support is not of metal, and can be raised, tilted and turned")),
    "receiver": ("5.1.3", N_("The receiver has a dynamic range of at least 80 dB")),
    "connected": ("5.1.4", N_("The equipment was soundly connected, earthed and powered")),
    "warmed_up": ("5.2 b", N_("The equipment was warmed up")),
}


def measuring_clauses(findings: Findings, settings: Site) -> list[Clause]:
    """Those of clause 5: how the site was measured, by the record and by the operator's word."""
    return [c for c in all_clauses(findings, settings) if c.reference.startswith("5")]


def all_clauses(findings: Findings, settings: Site) -> list[Clause]:
    """In the standard's order, from 4.2 on. Without direction finding, 4.3 is only advice."""
    clauses = [
        _spacing("4.2", _("Transmitters keep the distances of table 1"), findings.transmitters),
        _spacing(
            "4.3 a, b",
            _("No obstacle within 50 m; no large water, power line or large building within 400 m"),
            findings.obstacles,
        ),
        _factors(findings),
        _range(findings),
        _detector(findings),
        _bandwidth(findings, settings),
        _overload(findings),
        _polarisations(findings),
        _directions(findings),
        _sweeps(findings),
        _rounds(findings),
    ]
    for key, (reference, requirement) in _CHECKLIST.items():
        met = getattr(settings.checklist, key)
        found = _("For the operator to confirm: {key} under [site.checklist].", key=key)
        found = found if met is None else _("As stated by the operator.")
        clauses.append(Clause(reference, _(requirement), met, found))
    for index, clause in enumerate(clauses):
        if clause.reference.startswith("4.3") and clause.met is False:
            clauses[index] = clause._replace(advice=not settings.direction_finding)
    return sorted(clauses, key=lambda clause: clause.reference)


def _by_polarisation(findings: Findings, texts: list[str]) -> str:
    names = [polarisation_name(facts.polarisation) for facts in findings.polarisations]
    if len(set(texts)) == 1:
        return texts[0]
    return "; ".join(f"{name}: {text}" for name, text in zip(names, texts, strict=True))


def _spacing(reference: str, requirement: str, spacing: Spacing | None) -> Clause:
    if spacing is None:
        found = _("Not assessed. It takes a list, and the station's lat and lon, under [site].")
        return Clause(reference, requirement, None, found)
    found = _("{near} of {listed} too near", near=spacing.too_near, listed=spacing.listed)
    return Clause(reference, requirement, not spacing.too_near, found)


def _factors(findings: Findings) -> Clause:
    requirement = _("Each antenna has a calibrated factor")
    if not findings.calibrated:
        return Clause("5.1.2", requirement, False, _("The levels are uncalibrated."))
    if findings.nominal:
        return Clause(
            "5.1.2", requirement, False, _("nominal calibration tables, not measured ones")
        )
    return Clause("5.1.2", requirement, True, _("As stated by the operator."))


def _range(findings: Findings) -> Clause:
    texts = []
    for facts in findings.polarisations:
        unseen = _(" ({unseen:.6g} MHz of the band not seen)", unseen=facts.unseen_hz / 1e6)
        texts.append(range_text(facts.low_hz, facts.high_hz) + (unseen if facts.unseen_hz else ""))
    requirement = _("30 to 3000 MHz is swept without gaps")
    return Clause(
        "5.1.3, 5.2 f",
        requirement,
        not findings.total("unseen_hz"),
        _by_polarisation(findings, texts),
    )


def _detector(findings: Findings) -> Clause:
    met = worst(None if d is None else d == "peak" for d in findings.detectors)
    names = [_("peak") if d == "peak" else d or _("not recorded") for d in findings.detectors]
    return Clause("5.1.3", _("The detector is peak"), met, ", ".join(names))


def _bandwidth(findings: Findings, settings: Site) -> Clause:
    widths_hz = findings.bandwidths_hz
    met = False if findings.unreferred else None if None in widths_hz else True
    found = ", ".join(
        format_frequency(hz) if hz else _("not recorded, taken as 10 kHz") for hz in widths_hz
    )
    if settings.refer and any(hz and not site.is_standard_bandwidth(hz) for hz in widths_hz):
        found += (
            _("; referred to 10 kHz as noise, by 10 lg of the ratio")
            if settings.refer == "noise"
            else _("; taken unchanged, as narrowband signals")
        )
    return Clause("5.1.3", _("The bandwidth is 10 kHz, or referred to it"), met, found)


def _overload(findings: Findings) -> Clause:
    requirement = _("The receiver is not overloaded")
    if count := findings.total("overloaded"):
        found = _(
            "Frequencies swept in overload, whose levels are lower bounds: {count:,}", count=count
        )
        return Clause("5.1.3", requirement, False, found)
    if findings.shows_overload:
        return Clause("5.1.3", requirement, True, _("No overload was reported."))
    return Clause("5.1.3", requirement, None, _("This record cannot show an overload."))


def _polarisations(findings: Findings) -> Clause:
    found = [facts.polarisation for facts in findings.polarisations]
    met = set(site.POLARISATIONS) <= set(found)
    requirement = _("Both polarisations are measured")
    return Clause("5.2 d", requirement, met, ", ".join(map(polarisation_name, found)))


def _turned_enough(antenna: AntennaFacts) -> bool | None:
    if antenna.beamwidth_deg is None:
        return None
    if antenna.beamwidth_deg >= 360:
        return True
    return (antenna.widest_step_deg or 360) <= antenna.beamwidth_deg / 2 + 0.5


def _directions(findings: Findings) -> Clause:
    texts = []
    for antenna in findings.antennas:
        text = _("not turned")
        if count := antenna.directions:
            step_deg = antenna.widest_step_deg
            text = _("{count} directions, at most {step:.3g}° apart", count=count, step=step_deg)
        if antenna.beamwidth_deg is None:
            text += _(", beamwidth not given")
        texts.append(f"{range_text(antenna.low_hz, antenna.high_hz)}: {text}")
    met = worst(map(_turned_enough, findings.antennas))
    requirement = _("A directional antenna is turned in steps of half its beamwidth")
    return Clause("5.2 d", requirement, met, "; ".join(dict.fromkeys(texts)))


def _sweeps(findings: Findings) -> Clause:
    texts, met = [], True
    for facts in findings.polarisations:
        texts.append(facts.sweeps_text)
        if facts.unfinished:
            texts[-1] += _(" (no full turn at {count:,} frequencies)", count=facts.unfinished)
        met &= facts.least_sweeps >= site.LEAST_SWEEPS and not facts.unfinished
    requirement = _("Each frequency is swept at least 5 times")
    return Clause("5.2 e", requirement, met, _by_polarisation(findings, texts))


def _rounds(findings: Findings) -> Clause:
    requirement = _("The measurement is repeated every 4 hours")
    texts, met = [], True
    for facts in findings.polarisations:
        if facts.span_s is None or facts.longest_pause_s is None:
            return Clause("5.3 c", requirement, None, _("The sweeps carry no times."))
        texts.append(
            _(
                "over {span:.1f} h, with pauses of up to {pause:.1f} h",
                span=facts.span_s / 3600,
                pause=facts.longest_pause_s / 3600,
            )
        )
        met &= facts.longest_pause_s - LATE_S <= site.ROUND_INTERVAL_S <= facts.span_s + LATE_S
    return Clause("5.3 c", requirement, met, _by_polarisation(findings, texts))
