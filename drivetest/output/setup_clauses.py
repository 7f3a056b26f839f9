"""Conformance of the equipment and its settings to SRMC clauses 5 and 7.1."""

from collections.abc import Callable, Sequence

from drivetest.common.language import N_, _
from drivetest.common.quantities import format_frequency
from drivetest.method import field
from drivetest.method.services import SAME_HEIGHT_M
from drivetest.output.equipment import Equipment
from drivetest.output.page.conformance import Clause, Finding, over_channels
from drivetest.survey.services import contradictions

_LOW_BAND_HEIGHT_M = 1.5  # SRMC 5.4.2, below 30 MHz
_IN_EACH_RUN = N_("See the report of each pooled run.")
_IN_THE_READINGS = N_("The readings came as field strengths, with this already applied.")


def setup_clauses(used: Equipment, frequencies_hz: Sequence[int]) -> list[Clause]:
    """Also a row for each setting that goes against the standard of a channel's service."""

    def each(
        reference: str, requirement: str, check: Callable[[Equipment, int], Finding]
    ) -> Clause:
        if used.mixed:
            return Clause(reference, requirement, None, _(_IN_EACH_RUN))
        return over_channels(reference, requirement, {f: check(used, f) for f in frequencies_hz})

    height = _("The antenna is at 10 m (1.5 m below 30 MHz); on a vehicle, at 6 m at least.")
    tuning = _("The bandwidth covers the signal; the detector is average, or peak for pulses.")
    return [
        Clause(
            "SRMC 5.3.1",
            _("The instrument is accurate to ±2 dB below 30 MHz, and to ±3 dB above."),
            *_accuracy(used),
        ),
        each("SRMC 5.3.2", tuning, _tuning),
        each("SRMC 5.4.1", _("The antenna's factor or gain is calibrated."), _antenna),
        each("SRMC 5.4.2", height, _height),
        each("SRMC 5.4.3", _("The antenna has the signal's polarisation."), _polarisation),
        each("SRMC 5.5", _("The cable's loss is given."), _cable),
        each("SRMC 7.1.2", _("From 30 MHz up, fields are corrected to 10 m."), _correction),
        *(
            Clause(found.clause, _("The settings suit the service."), False, found.message)
            for found in contradictions(used.survey)
            if found.frequency_hz in frequencies_hz
        ),
    ]


def _accuracy(used: Equipment) -> Finding:
    if not used.summary.calibrated:
        return False, _("The receiver is uncalibrated.")
    if date := used.survey.record.calibration_date:
        return None, _("See its calibration certificate of {date}.", date=date)
    return None, _("Only its calibration certificate can show this.")


def _tuning(used: Equipment, frequency_hz: int) -> Finding:
    channel = used.survey.channel(frequency_hz)
    if channel and channel.detector == "rms":
        return False, _("The detector is RMS.")
    if not (channel and channel.bandwidth_hz and channel.detector):
        return None, _("The survey does not give both bandwidth and detector.")
    settings = f"{format_frequency(channel.bandwidth_hz)}, {used.detector(frequency_hz)}"
    if rules := channel.rules:
        detector = channel.detector == rules.detector or channel.is_averaged_vision
        if detector and channel.bandwidth_hz >= rules.bandwidth_hz:
            return True, _("{settings}, as the service's standard asks.", settings=settings)
    return None, _("{settings}. The signal's own kind is not recorded.", settings=settings)


def _antenna(used: Equipment, frequency_hz: int) -> Finding:
    terms = used.terms(frequency_hz)
    if not used.summary.calibrated:
        return False, _("None is applied to uncalibrated levels.")
    if terms.antenna is None or terms.antenna_factor_db_m is None:
        return None, _(_IN_THE_READINGS)
    curve = terms.antenna.factor or terms.antenna.gain
    if curve and curve.nominal:
        return False, _("The table {source} is nominal, not measured.", source=curve.source)
    return True, _(
        "K = {factor:.2f} dB/m, as the survey gives it.", factor=terms.antenna_factor_db_m
    )


def _cable(used: Equipment, frequency_hz: int) -> Finding:
    terms = used.terms(frequency_hz)
    if not used.summary.calibrated:
        return False, _("None is applied to uncalibrated levels.")
    if terms.antenna is None or terms.cable_loss_db is None:
        return None, _(_IN_THE_READINGS)
    if not (terms.antenna.cable_loss or used.survey.cable.loss):
        return False, _("None is given, so 0 dB was used.")
    return True, f"L = {terms.cable_loss_db:.2f} dB"


def _height_m(used: Equipment, frequency_hz: int) -> float | None:
    antenna = used.terms(frequency_hz).antenna
    return antenna.height_m if antenna else None


def _height(used: Equipment, frequency_hz: int) -> Finding:
    height_m = _height_m(used, frequency_hz)
    if height_m is None:
        return None, _("The survey gives no height.")
    lowest_m = highest_m = field.STANDARD_HEIGHT_M
    if frequency_hz < field.HEIGHT_CORRECTED_FROM_HZ:
        lowest_m = highest_m = _LOW_BAND_HEIGHT_M
    met = lowest_m - SAME_HEIGHT_M <= height_m <= highest_m + SAME_HEIGHT_M
    if used.survey.procedure == "mobile" and frequency_hz >= field.HEIGHT_CORRECTED_FROM_HZ:
        met = met or field.LOWEST_VEHICLE_HEIGHT_M <= height_m <= highest_m
    return met, _("The antenna is at {height:g} m.", height=height_m)


def _correction(used: Equipment, frequency_hz: int) -> Finding:
    if frequency_hz < field.HEIGHT_CORRECTED_FROM_HZ:
        return True, _("No correction is needed.")
    height_m, terms = _height_m(used, frequency_hz), used.terms(frequency_hz)
    if terms.antenna and terms.height_correction_db:
        measured = isinstance(terms.antenna.height_correction, float)
        return True, _(
            N_("{added:+.2f} dB, as measured.")
            if measured
            else N_("{added:+.2f} dB, by formula (5)."),
            added=terms.height_correction_db,
        )
    if height_m is None:
        return None, _("The survey gives no height.")
    if abs(height_m - field.STANDARD_HEIGHT_M) <= SAME_HEIGHT_M:
        return True, _("No correction is needed.")
    return False, _("None is applied: the figures stand for {height:g} m.", height=height_m)


def _polarisation(used: Equipment, frequency_hz: int) -> Finding:
    antenna, transmitter = used.terms(frequency_hz).antenna, used.survey.transmitter
    if not (antenna and antenna.polarisation and transmitter and transmitter.polarisation):
        return None, _("The survey does not give both the antenna's and the transmitter's.")
    if antenna.polarisation == transmitter.polarisation:
        return True, _("Both are {polarisation}.", polarisation=used.polarisation(frequency_hz))
    return False, _("The transmitter's is different.")
