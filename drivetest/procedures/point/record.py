"""The record that GB/T 14109 clause 10 asks for, items a to k, for the page and the workbook."""

from collections.abc import Iterator
from typing import NamedTuple

from drivetest.analysis.places import Row
from drivetest.common.language import N_, _
from drivetest.common.quantities import format_frequency
from drivetest.output.page.document import Page
from drivetest.output.text import DETECTORS, number
from drivetest.procedures.point.analysis import PointSetup, channel_title
from drivetest.procedures.point.results import PointResults, distinct
from drivetest.store.phrases import polarisation_name

SERVICES = {
    "fm": N_("FM broadcast"),
    "tv-vision": N_("TV vision"),
    "tv-sound": N_("TV sound"),
    "mf": N_("MF broadcast"),
    "hf": N_("HF broadcast"),
}
ROLES = {"wanted": N_("wanted signal"), "interference": N_("interfering signal")}


class RecordItem(NamedTuple):
    letter: str
    label: str
    value: str  # empty: not recorded


def _measure(value: float | None, unit: str) -> str:
    return "" if value is None else f"{value:g} {unit}"


def _polarisation(name: str | None) -> str:
    return polarisation_name(name) if name else ""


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


def items(results: PointResults) -> list[RecordItem]:
    """What holds for the whole measurement. Items h to j are in `point_table`."""
    setups: list[PointSetup] = [row["setup"] for row in results.rows]
    names = map(channel_title, setups)
    models = (s.record.instrument_model or s.instrument or s.record.instrument for s in setups)
    receiving = (
        f"{format_frequency(s.frequency_hz)}: {settings(s)}" for s in setups if settings(s)
    )
    return [
        RecordItem("a", _("Date and time"), results.span()),
        RecordItem("a", _("Weather"), results.recorded("weather")),
        RecordItem("b", _("Kind of signal"), distinct(map(signal_kind, setups))),
        RecordItem("b", _("Channel or frequency"), distinct(names)),
        *_transmitter_items(results),
        RecordItem("e", _("Frequency, bandwidth and detector"), distinct(receiving)),
        RecordItem("f", _("Instrument model"), distinct(models)),
        RecordItem("f", _("Serial number"), results.recorded("serial_number")),
        RecordItem("f", _("Date of calibration"), results.recorded("calibration_date")),
        RecordItem("g", _("Measured and recorded by"), results.recorded("operator")),
        RecordItem(
            "k",
            _("Raw record"),
            _(
                "journal.sqlite and samples.parquet in {runs}",
                runs=distinct(results.summary.runs[:20]) or results.run.path.absolute().name,
            ),
        ),
    ]


def _transmitter_items(results: PointResults) -> Iterator[RecordItem]:
    sender = results.survey.transmitter
    given = sender.__dict__ if sender else {}
    place = f"{sender.lon:.6f}, {sender.lat:.6f}" if sender else ""
    yield RecordItem("c", _("Transmitting station"), given.get("name", ""))
    yield RecordItem("c", _("Its longitude and latitude"), place)
    yield RecordItem("c", _("Its altitude"), _measure(given.get("altitude_m"), "m"))
    yield RecordItem("d", _("Transmitter output power"), _measure(given.get("power_w"), "W"))
    yield RecordItem("d", _("Transmitting antenna type"), given.get("antenna", ""))
    yield RecordItem("d", _("Transmitting antenna gain"), _measure(given.get("gain_dbi"), "dBi"))
    yield RecordItem("d", _("Transmitting antenna height"), _measure(given.get("height_m"), "m"))
    yield RecordItem("d", _("Transmitted polarisation"), _polarisation(given.get("polarisation")))
    yield RecordItem("d", _("Feeder loss"), _measure(given.get("feeder_loss_db"), "dB"))


def point_items(results: PointResults, row: Row) -> list[RecordItem]:
    """Items h to j of one point and frequency."""
    setup: PointSetup = row["setup"]
    record, distance_m = setup.record, row["transmitter_distance_m"]
    placed = row["lon"] is not None
    return [
        RecordItem("h", _("Point"), setup.point or record.place),
        RecordItem("h", _("Region"), record.region),
        RecordItem(
            "h", _("Longitude, latitude"), f"{row['lon']:.6f}, {row['lat']:.6f}" if placed else ""
        ),
        RecordItem(
            "h",
            _("Distance from the transmitter"),
            "" if distance_m is None else f"{distance_m / 1000:.3f} km",
        ),
        RecordItem(
            "h",
            _("Bearing from the transmitter"),
            "" if distance_m is None else f"{round(row['transmitter_bearing_deg'], 1) % 360:.1f}°",
        ),
        RecordItem("h", _("Surroundings"), record.site_conditions),
        RecordItem("h", _("Altitude"), _measure(record.altitude_m, "m")),
        RecordItem("i", _("Receiving antenna"), setup.antenna or record.antenna_model),
        RecordItem("i", _("Antenna height"), _measure(setup.height_m, "m")),
        RecordItem("i", _("Antenna direction"), direction(setup)),
        RecordItem("j", _("Frequency"), format_frequency(setup.frequency_hz)),
        RecordItem("j", _("Field strength ({unit})", unit=results.unit), _statistics(row)),
    ]


def _statistics(row: Row) -> str:
    if "positions" in row:
        return _(
            "{median} at 50 % of locations; mean {mean}",
            median=number(row["e50_dbuvm"]),
            mean=number(row["mean_dbuvm"]),
        )
    return "; ".join(
        _("{field} for {percent} % of the time", field=number(row[f"e{p}_dbuvm"]), percent=p)
        for p in row["setup"].percentiles
    )


def point_table(results: PointResults) -> tuple[list[str], list[list[str]]]:
    points = [point_items(results, row) for row in results.rows]
    header = [f"{item.letter}. {item.label}" for item in points[0]]
    return header, [[item.value for item in point] for point in points]


def missing_letters(results: PointResults) -> list[str]:
    points = (item for row in results.rows for item in point_items(results, row))
    return sorted({item.letter for item in (*items(results), *points) if not item.value})


def add_record(page: Page, results: PointResults) -> None:
    page.heading(_("Record (GB/T 14109, clause 10)"))
    points = [point_items(results, row) for row in results.rows]
    # What is the same at every point is said once, so that the table fits a page.
    same = [len({point[i].value for point in points}) == 1 for i in range(len(points[0]))]
    shared = [item for item, once in zip(points[0], same, strict=True) if once]
    listed = sorted([*items(results), *shared], key=lambda item: item.letter)
    page.facts((f"{item.letter}. {item.label}", item.value) for item in listed)
    if not all(same):
        own = [[item for item, once in zip(p, same, strict=True) if not once] for p in points]
        header = [f"{item.letter}. {item.label}" for item in own[0]]
        page.table(header, ([item.value or None for item in point] for point in own))
