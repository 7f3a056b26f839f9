"""The record that GB/T 14109 clause 10 asks for, items a to k, for the page and the workbook."""

from drivetest.common.language import N_, _
from drivetest.common.quantities import format_frequency
from drivetest.method.services import GBT_14109
from drivetest.method.standards import edition
from drivetest.output.page.document import Page
from drivetest.output.table import Table
from drivetest.output.text import DETECTORS
from drivetest.procedures.point.analysis import PointResult, PointSetup
from drivetest.procedures.point.results import PointResults, distinct
from drivetest.store.phrases import polarisation_name
from drivetest.survey.coverage import Transmitter

SERVICES = {
    "fm": N_("FM broadcast"),
    "tv-vision": N_("TV vision"),
    "tv-sound": N_("TV sound"),
    "mf": N_("MF broadcast"),
    "hf": N_("HF broadcast"),
}
ROLES = {"wanted": N_("wanted signal"), "interference": N_("interfering signal")}


def _lettered(**by_letter: dict[str, str]) -> dict[str, str]:
    """Values under headings such as "a. Weather". An empty one was not recorded."""
    return {f"{a}. {name}": value for a, own in by_letter.items() for name, value in own.items()}


def _measure(value: float | None, unit: str) -> str:
    return "" if value is None else f"{value:g} {unit}"


def _place(lon: float | None, lat: float | None) -> str:
    return "" if lon is None else f"{lon:.6f}, {lat:.6f}"


def signal_kind(setup: PointSetup) -> str:
    if not (channel := setup.channel):
        return ""
    words = (SERVICES.get(channel.service or ""), ROLES.get(channel.role or ""))
    return ", ".join(_(word) for word in words if word)


def settings(setup: PointSetup) -> str:
    """The bandwidth and the detector, as far as they are known."""
    channel, parts = setup.channel, []
    if channel and channel.bandwidth_hz:
        parts.append(format_frequency(channel.bandwidth_hz))
    if channel and channel.detector:
        addition = f" + {setup.vision_addition_db:g} dB" if setup.vision_addition_db else ""
        parts.append(_(DETECTORS[channel.detector]) + addition)
    return ", ".join(parts)


def direction(setup: PointSetup) -> str:
    return setup.record.antenna_direction or (_("turned to the maximum") if setup.aimed else "")


def items(results: PointResults[PointResult]) -> dict[str, str]:
    """What holds for the whole measurement. Items h to j are in `point_columns`."""
    setups, stated = [point.setup for point in results.points], results.survey.transmitter
    models = (s.record.instrument_model or s.instrument or s.record.instrument for s in setups)
    tunings = (f"{format_frequency(s.frequency_hz)}: {settings(s)}" for s in setups if settings(s))
    sender = stated or Transmitter(lat=0, lon=0)  # every other item is then blank
    runs = distinct(results.summary.runs[:20]) or results.run.path.absolute().name
    return _lettered(
        a={_("Date and time"): results.span(), _("Weather"): results.recorded("weather")},
        b={
            _("Kind of signal"): distinct(map(signal_kind, setups)),
            _("Channel or frequency"): distinct(setup.channel_title for setup in setups),
        },
        c={
            _("Transmitting station"): sender.name,
            _("Its longitude and latitude"): _place(stated.lon, stated.lat) if stated else "",
            _("Its altitude"): _measure(sender.altitude_m, "m"),
        },
        d={
            _("Transmitter output power"): _measure(sender.power_w, "W"),
            _("Transmitting antenna type"): sender.antenna,
            _("Transmitting antenna gain"): _measure(sender.gain_dbi, "dBi"),
            _("Transmitting antenna height"): _measure(sender.height_m, "m"),
            _("Transmitted polarisation"): polarisation_name(sender.polarisation or ""),
            _("Feeder loss"): _measure(sender.feeder_loss_db, "dB"),
        },
        e={_("Frequency, bandwidth and detector"): distinct(tunings)},
        f={
            _("Instrument model"): distinct(models),
            _("Serial number"): results.recorded("serial_number"),
            _("Date of calibration"): results.recorded("calibration_date"),
        },
        g={_("Measured and recorded by"): results.recorded("operator")},
        k={_("Raw record"): _("journal.sqlite and samples.parquet in {runs}", runs=runs)},
    )


def _point_items(point: PointResult, unit: str) -> dict[str, str]:
    setup, record = point.setup, point.setup.record
    away_m, deg = point.row.transmitter_distance_m, point.row.transmitter_bearing_deg
    return _lettered(
        h={
            _("Point"): setup.point or record.place,
            _("Region"): record.region,
            _("Longitude, latitude"): _place(point.row.lon, point.row.lat),
            _("Distance from the transmitter"): "" if away_m is None else f"{away_m / 1000:.3f} km",
            _("Bearing from the transmitter"): "" if deg is None else f"{round(deg, 1) % 360:.1f}°",
            _("Surroundings"): record.site_conditions,
            _("Altitude"): _measure(record.altitude_m, "m"),
        },
        i={
            _("Receiving antenna"): setup.antenna or record.antenna_model,
            _("Antenna height"): _measure(setup.height_m, "m"),
            _("Antenna direction"): direction(setup),
        },
        j={
            _("Frequency"): format_frequency(setup.frequency_hz),
            _("Field strength ({unit})", unit=unit): point.statistics(),
        },
    )


def point_columns(results: PointResults[PointResult]) -> dict[str, list[str | None]]:
    """Items h to j of each point and frequency. None was not recorded."""
    points = [_point_items(point, results.unit) for point in results.points]
    return {heading: [point[heading] or None for point in points] for heading in points[0]}


def missing_letters(results: PointResults[PointResult]) -> list[str]:
    missing = [heading for heading, value in items(results).items() if not value]
    missing += [heading for heading, values in point_columns(results).items() if None in values]
    return sorted({heading[0] for heading in missing})


def add_record(page: Page, results: PointResults[PointResult]) -> None:
    page.heading(_("Record ({standard}, clause 10)", standard=edition(GBT_14109)))
    columns = point_columns(results)
    # What is the same at every point is said once, so that the table fits a page.
    shared = {name: values[0] or "" for name, values in columns.items() if len(set(values)) == 1}
    page.facts(sorted((items(results) | shared).items(), key=lambda item: item[0][0]))
    if own := {name: values for name, values in columns.items() if name not in shared}:
        page.table(Table.of_columns(own))
