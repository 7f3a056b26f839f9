"""What a run was measured with, as reports and record sheets state it."""

import math
from collections.abc import Iterable, Sequence

from drivetest.analysis.point.summary import setups_in
from drivetest.common.language import _
from drivetest.common.quantities import format_frequency
from drivetest.method.levels import LEVEL_UNITS
from drivetest.output.page.text import DETECTORS, listed, number
from drivetest.store.folder import RunFolder
from drivetest.store.meaning import field_unit, polarisation_name
from drivetest.store.summary import Summary
from drivetest.survey.antenna import Antenna
from drivetest.survey.calibration import Calibration, Terms


class Equipment:
    def __init__(self, run: RunFolder, summary: Summary | None = None) -> None:
        self.info, self.summary = run.info, summary or run.summary()
        self._run, self.survey = run, self.summary.survey
        # No one calibration stands behind the figures. Only a campaign of drives compares its runs.
        unchecked = self.survey.procedure != "mobile" and len(self.summary.runs) > 1
        self.mixed = not self.summary.same_setup or (unchecked and not self.summary.corrected)
        self._calibration = Calibration(self.survey, self.info.unit)
        self._terms: dict[int, Terms] = {}

    @property
    def instrument_model(self) -> str:
        return self.survey.record.instrument_model or self.info.instrument

    def terms(self, frequency_hz: int) -> Terms:
        if self.mixed:
            return Terms(None, None, None, 0.0, None, nominal=False)
        if frequency_hz not in self._terms:
            self._terms[frequency_hz] = self._calibration.terms(frequency_hz)
        return self._terms[frequency_hz]

    def bandwidth_hz(self, frequency_hz: int) -> float | None:
        channel = self.survey.channel(frequency_hz)
        return channel.bandwidth_hz if channel else None

    def detector(self, frequency_hz: int) -> str:
        channel = self.survey.channel(frequency_hz)
        return _(DETECTORS[channel.detector]) if channel and channel.detector else ""

    def polarisation(self, frequency_hz: int) -> str:
        antenna = self.terms(frequency_hz).antenna
        return polarisation_name(antenna.polarisation) if antenna and antenna.polarisation else ""

    def uncorrected(self) -> "Equipment":
        """The same with no height correction, for readings that each have their own."""
        antennas = [
            a.model_copy(update={"height_correction": "none"}) for a in self.survey.antennas
        ]
        survey = self.survey.model_copy(update={"antennas": tuple(antennas)})
        return Equipment(self._run, self.summary.model_copy(update={"survey": survey}))

    def antennas(self, frequencies_hz: Iterable[int]) -> list[Antenna]:
        return list(dict.fromkeys(filter(None, (self.terms(f).antenna for f in frequencies_hz))))

    def antenna_names(self, frequencies_hz: Iterable[int]) -> str:
        return "; ".join(a.name for a in self.antennas(frequencies_hz) if a.name)

    def antenna_bands(self, frequencies_hz: Iterable[int]) -> str:
        """Each antenna's stated band, or else the range of its table."""
        bands = []
        for antenna in self.antennas(frequencies_hz):
            curve = antenna.factor or antenna.gain
            if band_hz := antenna.band_hz or (curve and curve.frequency_hz):
                bands.append(f"{format_frequency(band_hz[0])} – {format_frequency(band_hz[-1])}")
        return "; ".join(bands)

    def ambient_dbuvm(self, frequency_hz: int) -> float | None:
        if analysed := self.summary.channel(frequency_hz):
            return analysed.ambient_dbuvm
        if not self.summary.calibrated and self.survey.procedure in ("fixed", "portable"):
            setups = setups_in(self.summary).values()
            return next((s.ambient_dbuvm for s in setups if s.frequency_hz == frequency_hz), None)
        channel, reading = self.survey.channel(frequency_hz), self.info.ambient.get(frequency_hz)
        if channel and channel.ambient_dbuvm is not None and self.summary.calibrated:
            return channel.ambient_dbuvm
        if reading is None:
            return None
        return float(self._calibration.field_dbuvm(reading, frequency_hz))

    def ambient_text(self, frequencies_hz: Sequence[int]) -> str:
        unit = field_unit(self.summary.calibrated)
        levels = {frequency_hz: self.ambient_dbuvm(frequency_hz) for frequency_hz in frequencies_hz}
        return listed(
            f"{format_frequency(frequency_hz)}: {number(level)} {unit}"
            for frequency_hz, level in levels.items()
            if level is not None
        )

    def reading_text(self, frequency_hz: int, field_dbuvm: float | None) -> str:
        """The level at the instrument that stands for this field, with its unit."""
        if field_dbuvm is None or math.isnan(field_dbuvm) or self.mixed:
            return ""
        added_db = float(self._calibration.correction_db(frequency_hz))
        scale = LEVEL_UNITS[self.info.unit].scale.replace("u", "µ")
        return f"{field_dbuvm - added_db:z.1f} {scale}"

    def facts(self, frequencies_hz: Sequence[int]) -> list[tuple[str, str]]:
        """The survey's record, for `Page.facts`."""
        record = self.survey.record
        instrument = (record.instrument, record.instrument_model, self.info.instrument)
        antenna = (
            self.antenna_names(frequencies_hz),
            record.antenna_model,
            self.antenna_bands(frequencies_hz),
        )
        optional = {
            _("Serial number"): record.serial_number,
            _("Calibration date"): record.calibration_date,
            _("Settings, as read back"): "; ".join(
                f"{name}: {value}" for name, value in self.info.instrument_settings.items()
            ),
            _("Weather"): record.weather,
            _("Remarks"): record.remarks,
        }
        return [
            (_("Measured by"), record.operator),
            (_("Place name"), ", ".join(filter(None, (record.place, record.region)))),
            (_("Instrument"), "; ".join(dict.fromkeys(filter(None, instrument)))),
            (_("Antenna"), "; ".join(filter(None, antenna))),
            (_("Site conditions"), record.site_conditions),
            (_("Ambient level"), self.ambient_text(frequencies_hz)),
            *((label, value) for label, value in optional.items() if value),
        ]

    def settings_table(self, frequencies_hz: Sequence[int]) -> tuple[list[str], list[list[str]]]:
        """Each frequency's settings and calibration terms, for `Page.table`."""
        header = [
            _("Frequency"),
            _("Bandwidth"),
            _("Detector"),
            _("Receive antenna factor (dB/m)"),
            _("Cable loss (dB)"),
            _("Antenna polarisation"),
            _("Antenna height (m)"),
            _("Height correction factor (dB)"),
        ]
        rows = []
        for frequency_hz in frequencies_hz:
            terms, bandwidth_hz = self.terms(frequency_hz), self.bandwidth_hz(frequency_hz)
            rows.append([
                format_frequency(frequency_hz),
                format_frequency(bandwidth_hz) if bandwidth_hz else number(None),
                self.detector(frequency_hz) or number(None),
                number(terms.antenna_factor_db_m, 2),
                number(terms.cable_loss_db, 2),
                self.polarisation(frequency_hz) or number(None),
                number(terms.antenna.height_m if terms.antenna else None),
                number(None if self.mixed else terms.height_correction_db, 2),
            ])  # fmt: skip
        return header, rows
