"""The steps of a round of a site survey (GB/T 25003 5.2), and the plan that shows them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from drivetest.common.errors import InputError
from drivetest.common.grouping import grouped
from drivetest.common.language import _
from drivetest.common.quantities import format_frequency
from drivetest.method import site
from drivetest.procedures.procedure import Plan
from drivetest.procedures.site.duration import SET_UP_S, sweep_rate
from drivetest.procedures.site.lists import check_lists
from drivetest.store.phrases import polarisation_name, range_text
from drivetest.survey.antenna import Antenna
from drivetest.survey.calibration import calibration_of
from drivetest.survey.model import Survey

# A band is swept and stored in parts, so that a fault, a stop or an overload touches only one.
PART_HZ = 100_000_000
NARROWEST_BEAM_DEG = 2.0
VALUE_BYTES = 4
PROBE_BANDWIDTHS = 100

Band = tuple[int, int]


@dataclass(frozen=True)
class AntennaStep:
    """One way to set up an antenna. The operator acts between steps, never within one."""

    antenna: int
    band_hz: Band
    polarisation: str
    azimuth_deg: float | None  # None: the antenna is not turned
    directions: int

    @property
    def parts_hz(self) -> list[Band]:
        low_hz, high_hz = self.band_hz
        cuts_hz = range(low_hz // PART_HZ * PART_HZ + PART_HZ, high_hz, PART_HZ)
        return list(pairwise([low_hz, *cuts_hz, high_hz]))


def steps_of(survey: Survey) -> list[AntennaStep]:
    """Antenna by antenna, a full turn in each polarisation."""
    steps = []
    for index, antenna in enumerate(antennas_of(survey)):
        azimuths_deg = _azimuths_deg(antenna)
        fixed = antenna.polarisation
        steps += [
            AntennaStep(index, _band_hz(antenna), polarisation, azimuth_deg, len(azimuths_deg))
            for polarisation in ([fixed] if fixed else site.POLARISATIONS)
            for azimuth_deg in azimuths_deg
        ]
    return steps


def antennas_of(survey: Survey) -> tuple[Antenna, ...]:
    return survey.antennas or (Antenna(),)


def bandwidth_hz_of(survey: Survey) -> float:
    return survey.site.bandwidth_hz or site.BANDWIDTH_HZ


def band_ends_hz(band_hz: Band, bandwidth_hz: float) -> list[tuple[float, float]]:
    """A short span at each end of a band, to try a receiver on."""
    low_hz, high_hz = band_hz
    span_hz = min(PROBE_BANDWIDTHS * bandwidth_hz, high_hz - low_hz)
    return [(low_hz, low_hz + span_hz), (high_hz - span_hz, high_hz)]


def antenna_text(survey: Survey, step: AntennaStep) -> str:
    name = antennas_of(survey)[step.antenna].name or _("antenna {number}", number=step.antenna + 1)
    return f"{name} ({range_text(*step.band_hz)})"


def check_ahead(survey: Survey, unit: str | None) -> None:
    """Meet now the errors that the analysis would meet after a day. `unit` is the receiver's."""
    for antenna in antennas_of(survey):
        if unit or antenna.factor or antenna.gain:
            calibration_of(survey, antenna, unit or "dBuV").correction_db(_band_hz(antenna))
    check_lists(survey.site)


def round_duration_s(survey: Survey) -> float:
    steps, rate = steps_of(survey), sweep_rate(survey.receiver, bandwidth_hz_of(survey))
    swept_hz = survey.site.sweeps * sum(step.band_hz[1] - step.band_hz[0] for step in steps)
    return swept_hz / rate.hz_per_s + len(steps) * SET_UP_S


def _schedule_advice(survey: Survey) -> Iterator[str]:
    settings, round_s = survey.site, round_duration_s(survey)
    if round_s > min(settings.interval_s, site.ROUND_INTERVAL_S):
        yield _(
            "A round will take about {hours:.1f} h, but must be done within {allowed:g} h. Use a "
            "faster receiver, antennas with wider beams, or a wider bandwidth with refer. Or give "
            "each antenna a day and a run of its own, and analyse the runs together.",
            hours=round_s / 3600,
            allowed=round(min(settings.interval_s, site.ROUND_INTERVAL_S) / 3600, 3),
        )
    span_s = (settings.rounds - 1) * settings.interval_s
    if not site.comes_round(span_s, settings.interval_s):
        yield _(
            "These rounds do not repeat the measurement every 4 hours, so the site cannot pass. "
            'Write interval = "4 h" and at least 2 rounds.'
        )


def advice(survey: Survey) -> list[str]:
    """Where the survey as written will fall short."""
    steps, settings, found = steps_of(survey), survey.site, []
    for polarisation in site.POLARISATIONS:
        if gaps_hz := _gaps_hz({s.band_hz for s in steps if s.polarisation == polarisation}):
            found.append(
                _(
                    "No antenna covers {bands} ({polarisation}), which GB/T 25003 asks for.",
                    bands=", ".join(range_text(*gap_hz) for gap_hz in gaps_hz),
                    polarisation=polarisation_name(polarisation),
                )
            )
    found += [
        _(
            "{antenna} has no beamwidth, so it will not be turned, and the site cannot pass. "
            "Give it one: 360 if it has no direction.",
            antenna=antenna_text(survey, step),
        )
        for step in {step.antenna: step for step in steps}.values()
        if antennas_of(survey)[step.antenna].beamwidth_deg is None
    ]
    found += _schedule_advice(survey)
    if settings.limit is None:
        found.append(_("Without a limit table under [site] there will be no verdict."))
    elif not (settings.refer or site.is_standard_bandwidth(bandwidth_hz_of(survey))):
        found.append(_("At this bandwidth there will be no verdict without refer under [site]."))
    return found


def plan(survey: Survey) -> Plan:
    """The JSON result of `plan`, and its lines."""
    check_ahead(survey, None)
    steps, settings, bandwidth_hz = steps_of(survey), survey.site, bandwidth_hz_of(survey)
    repeats = settings.sweeps * settings.rounds
    values = repeats * sum(1 + round((s.band_hz[1] - s.band_hz[0]) / bandwidth_hz) for s in steps)
    round_s, rate = round_duration_s(survey), sweep_rate(survey.receiver, bandwidth_hz)
    duration_s = (settings.rounds - 1) * max(settings.interval_s, round_s) + round_s
    result = {
        "bandwidth_hz": bandwidth_hz,
        "detector": "peak",
        "rounds": settings.rounds,
        "interval_s": settings.interval_s,
        "round_s": round(round_s),
        "duration_s": round(duration_s),
        "sweeps_per_step": settings.sweeps,
        "sweeps": repeats * len(steps),
        "values": values,
        "steps": [
            {
                "antenna": step.antenna + 1,
                "start_hz": step.band_hz[0],
                "stop_hz": step.band_hz[1],
                "polarisation": step.polarisation,
                "azimuth_deg": step.azimuth_deg,
            }
            for step in steps
        ],
        "advice": advice(survey),
    }
    turns = grouped(steps, lambda step: (step.antenna, step.polarisation))
    lines = [
        _(
            "Peak detector, {bandwidth}. Rounds: {rounds}, one every {hours:g} h, each with "
            "these steps:",
            bandwidth=format_frequency(bandwidth_hz),
            rounds=settings.rounds,
            hours=round(settings.interval_s / 3600, 3),
        ),
        *(_turn_text(survey, turn) for turn in turns.values()),
        _(
            "Steps a round: {steps}, of {each} sweeps each. In all {sweeps:,} sweeps, "
            "with at least {values:,} values and {megabytes:,} MB.",
            steps=len(steps),
            each=settings.sweeps,
            sweeps=repeats * len(steps),
            values=values,
            megabytes=math.ceil(values * VALUE_BYTES / 1e6),
        ),
        _(
            "A round takes about {hours:.1f} h, and the survey {total:.1f} h. That assumes a "
            "minute to set up each step, and {rate:g} MHz a second, as with {instrument}.",
            hours=round_s / 3600,
            total=duration_s / 3600,
            rate=round(rate.hz_per_s / 1e6, 2),
            instrument=rate.instrument,
        ),
        *advice(survey),
    ]
    return Plan(result, lines)


def _turn_text(survey: Survey, turn: list[AntennaStep]) -> str:
    azimuths = [f"{step.azimuth_deg:g}°" for step in turn if step.azimuth_deg is not None]
    if len(azimuths) > 4:
        azimuths[3:-1] = ["…"]
    directions = ", ".join(azimuths) or _("not turned")
    polarisation = polarisation_name(turn[0].polarisation)
    return f"  {antenna_text(survey, turn[0])}, {polarisation}: {directions}"


def _band_hz(antenna: Antenna) -> Band:
    """The band as written, else as much of 30 to 3000 MHz as the antenna's table covers."""
    if antenna.band_hz:
        return antenna.band_hz
    table = antenna.factor or antenna.gain
    rows_hz = table.frequency_hz if table and table.frequency_hz else site.BAND_HZ
    low_hz, high_hz = max(rows_hz[0], site.BAND_HZ[0]), min(rows_hz[-1], site.BAND_HZ[1])
    # With no overlap, the whole band leads to the calibration's own message.
    return (round(low_hz), round(high_hz)) if low_hz < high_hz else site.BAND_HZ


def _azimuths_deg(antenna: Antenna) -> Sequence[float | None]:
    if antenna.beamwidth_deg is None or antenna.beamwidth_deg >= 360:
        return [None]
    if antenna.beamwidth_deg < NARROWEST_BEAM_DEG:
        raise InputError(
            _(
                "A beamwidth of {beamwidth:g}° takes more than 360 directions. Give it in "
                "degrees, 2 or more.",
                beamwidth=antenna.beamwidth_deg,
            )
        )
    return site.directions_deg(antenna.beamwidth_deg)


def _gaps_hz(bands_hz: set[Band]) -> list[Band]:
    gaps_hz, reached_hz = [], site.BAND_HZ[0]
    for low_hz, high_hz in [*sorted(bands_hz), (site.BAND_HZ[1], site.BAND_HZ[1])]:
        if low_hz > reached_hz:
            gaps_hz.append((reached_hz, low_hz))
        reached_hz = max(reached_hz, high_hz)
    return gaps_hz
