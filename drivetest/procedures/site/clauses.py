"""A site survey held against GB/T 25003, clause by clause."""

from typing import NamedTuple

from drivetest.common.language import N_, _
from drivetest.common.quantities import format_frequency
from drivetest.method import site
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


class Check(NamedTuple):
    clause: str
    asks: str
    met: bool | None  # None: the record does not tell
    found: str
    advice: bool = False  # not met, and that is no failure


def measuring_checks(findings: Findings, settings: Site) -> list[Check]:
    """Those of clause 5: how the site was measured, by the record and by the operator's word."""
    return [check for check in all_checks(findings, settings) if check.clause.startswith("5")]


def all_checks(findings: Findings, settings: Site) -> list[Check]:
    """In the standard's order, from 4.2 on. Without direction finding, 4.3 is only advice."""
    checks = [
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
    for key, (clause, asks) in _CHECKLIST.items():
        answer = getattr(settings.checklist, key)
        found = (
            _("As stated by the operator.")
            if answer is not None
            else _("For the operator to confirm: {key} under [site.checklist].", key=key)
        )
        checks.append(Check(clause, _(asks), answer, found))
    if not settings.direction_finding:
        checks = [
            check._replace(advice=True)
            if check.clause.startswith("4.3") and check.met is False
            else check
            for check in checks
        ]
    return sorted(checks, key=lambda check: check.clause)


def _each(findings: Findings, texts: list[str]) -> str:
    names = [polarisation_name(facts.polarisation) for facts in findings.polarisations]
    if len(set(texts)) == 1:
        return texts[0]
    return "; ".join(f"{name}: {text}" for name, text in zip(names, texts, strict=True))


def _spacing(clause: str, asks: str, spacing: Spacing | None) -> Check:
    if spacing is None:
        found = _("Not assessed. It takes a list, and the station's lat and lon, under [site].")
        return Check(clause, asks, None, found)
    found = _("{near} of {listed} too near", near=spacing.too_near, listed=spacing.listed)
    return Check(clause, asks, not spacing.too_near, found)


def _factors(findings: Findings) -> Check:
    asks = _("Each antenna has a calibrated factor")
    if not findings.calibrated:
        return Check("5.1.2", asks, False, _("The levels are uncalibrated."))
    if any(antenna.nominal for antenna in findings.antennas):
        return Check("5.1.2", asks, False, _("nominal calibration tables, not measured ones"))
    return Check("5.1.2", asks, True, _("As stated by the operator."))


def _range(findings: Findings) -> Check:
    texts = [
        range_text(facts.low_hz, facts.high_hz)
        + (
            _(" ({unseen:.6g} MHz of the band not seen)", unseen=facts.unseen_hz / 1e6)
            if facts.unseen_hz
            else ""
        )
        for facts in findings.polarisations
    ]
    asks = _("30 to 3000 MHz is swept without gaps")
    return Check("5.1.3, 5.2 f", asks, not findings.total("unseen_hz"), _each(findings, texts))


def _detector(findings: Findings) -> Check:
    known = set(findings.detectors) - {None}
    holds = False if known - {"peak"} else None if None in findings.detectors else True
    names = [_("peak") if d == "peak" else d or _("not recorded") for d in findings.detectors]
    return Check("5.1.3", _("The detector is peak"), holds, ", ".join(names))


def _bandwidth(findings: Findings, settings: Site) -> Check:
    widths_hz = findings.bandwidths_hz
    holds = False if findings.unreferred else None if None in widths_hz else True
    found = ", ".join(
        format_frequency(hz) if hz else _("not recorded, taken as 10 kHz") for hz in widths_hz
    )
    if settings.refer and any(hz and not site.is_standard_bandwidth(hz) for hz in widths_hz):
        found += (
            _("; referred to 10 kHz as noise, by 10 lg of the ratio")
            if settings.refer == "noise"
            else _("; taken unchanged, as narrowband signals")
        )
    return Check("5.1.3", _("The bandwidth is 10 kHz, or referred to it"), holds, found)


def _overload(findings: Findings) -> Check:
    asks = _("The receiver is not overloaded")
    if count := findings.total("overloaded"):
        found = _(
            "Frequencies swept in overload, whose levels are lower bounds: {count:,}", count=count
        )
        return Check("5.1.3", asks, False, found)
    if findings.shows_overload:
        return Check("5.1.3", asks, True, _("No overload was reported."))
    return Check("5.1.3", asks, None, _("This record cannot show an overload."))


def _polarisations(findings: Findings) -> Check:
    found = [facts.polarisation for facts in findings.polarisations]
    holds = set(site.POLARISATIONS) <= set(found)
    asks = _("Both polarisations are measured")
    return Check("5.2 d", asks, holds, ", ".join(map(polarisation_name, found)))


def _turned_enough(antenna: AntennaFacts) -> bool | None:
    if antenna.beamwidth_deg is None:
        return None
    if antenna.beamwidth_deg >= 360:
        return True
    return (antenna.widest_step_deg or 360) <= antenna.beamwidth_deg / 2 + 0.5


def _directions(findings: Findings) -> Check:
    texts = []
    for antenna in findings.antennas:
        text = (
            _(
                "{count} directions, at most {step:.3g}° apart",
                count=antenna.directions,
                step=antenna.widest_step_deg,
            )
            if antenna.directions
            else _("not turned")
        )
        if antenna.beamwidth_deg is None:
            text += _(", beamwidth not given")
        texts.append(f"{range_text(antenna.low_hz, antenna.high_hz)}: {text}")
    answers = set(map(_turned_enough, findings.antennas))
    holds = False if False in answers else None if None in answers else True
    asks = _("A directional antenna is turned in steps of half its beamwidth")
    return Check("5.2 d", asks, holds, "; ".join(dict.fromkeys(texts)))


def _sweeps(findings: Findings) -> Check:
    texts, holds = [], True
    for facts in findings.polarisations:
        texts.append(facts.sweeps_text)
        if facts.unfinished:
            texts[-1] += _(" (no full turn at {count:,} frequencies)", count=facts.unfinished)
        holds &= facts.least_sweeps >= site.LEAST_SWEEPS and not facts.unfinished
    asks = _("Each frequency is swept at least 5 times")
    return Check("5.2 e", asks, holds, _each(findings, texts))


def _rounds(findings: Findings) -> Check:
    asks = _("The measurement is repeated every 4 hours")
    texts, holds = [], True
    for facts in findings.polarisations:
        if facts.span_s is None or facts.longest_pause_s is None:
            return Check("5.3 c", asks, None, _("The sweeps carry no times."))
        texts.append(
            _(
                "over {span:.1f} h, with pauses of up to {pause:.1f} h",
                span=facts.span_s / 3600,
                pause=facts.longest_pause_s / 3600,
            )
        )
        holds &= facts.longest_pause_s - LATE_S <= site.ROUND_INTERVAL_S <= facts.span_s + LATE_S
    return Check("5.3 c", asks, holds, _each(findings, texts))
