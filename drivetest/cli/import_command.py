"""drivetest import: make a run from other programs' files."""

from pathlib import Path
from typing import Annotated

import typer

from drivetest.cli.shared import AsJson, option, read_survey, show
from drivetest.common.language import _
from drivetest.procedures.verbs import check_input_files

HELP = _("Make a run from files that you already have: drives, time series, sheets or sweeps.")

Text = str | None
LevelFlag = Annotated[Text, option("COLUMN", _("The column of levels, by name or number."))]
Lat = Annotated[Text, option("COLUMN", _("The column of latitudes or northings."))]
Lon = Annotated[Text, option("COLUMN", _("The column of longitudes or eastings."))]
Time = Annotated[Text, option("COLUMN", _("The column of times, or none."))]
Frequency = Annotated[Text, option("F", _("The frequency measured, or the one to take."))]
Where = Annotated[
    list[str] | None, option("COLUMN=VALUE", _("Take only such rows. May be repeated."))
]
Timezone = Annotated[Text, option("ZONE", _("The zone of local times, such as Asia/Shanghai."))]
DateOrder = Annotated[Text, option("dmy|mdy|ymd", _("How to read a date such as 01/02/2024."))]
Crs = Annotated[Text, option("CRS", _("The coordinates' system, such as EPSG:32650 or gcj02."))]
FrequencyUnit = Annotated[Text, option("UNIT", _("The unit of frequencies that have none."))]


def command(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help=_("The files to read."))],
    out: Annotated[Path, option("RUN", _("The folder of the new run."))],
    survey: Annotated[Path | None, option("FILE", _("A survey file. Flags override it."))] = None,
    procedure: Annotated[Text, option("P", _("mobile, fixed, portable, noise or site."))] = None,
    frequency: Frequency = None,
    level: LevelFlag = None,
    where: Where = None,
    unit: Annotated[
        Text, option("U", _("dBm, dBuV, dBuV/m, V, W …; uncalibrated: dB, amplitude, power."))
    ] = None,
    antenna_factor: Annotated[Text, option("DB|FILE", _("The antenna factor in dB/m."))] = None,
    antenna_gain: Annotated[Text, option("DBI|FILE", _("Or the antenna's gain."))] = None,
    cable_loss: Annotated[
        list[str] | None, option("DB|FILE", _("A cable's loss. Give it once for each cable."))
    ] = None,
    height: Annotated[Text, option("H", _("The antenna's height, such as 6m."))] = None,
    height_correction: Annotated[
        Text, option("standard|none|DB", _("How levels are referred to 10 m."))
    ] = None,
    offset: Annotated[Text, option("DB|FILE", _("Turns uncalibrated levels into dBm."))] = None,
    lat: Lat = None,
    lon: Lon = None,
    crs: Crs = None,
    time: Time = None,
    timezone: Timezone = None,
    date_order: DateOrder = None,
    start: Annotated[Text, option("TIME", _("When a file with no dates starts."))] = None,
    track: Annotated[
        Path | None, option("FILE", _("A GPX, KML, TCX, NMEA or CSV track to join."))
    ] = None,
    time_offset: Annotated[
        Text, option("T", _("Added to the levels' times, such as -18s."))
    ] = None,
    frequency_unit: FrequencyUnit = None,
    missing: Annotated[
        list[str] | None, option("VALUE", _("A level that only means that there is none."))
    ] = None,
    no_signal: Annotated[
        bool,
        typer.Option("--no-signal", help=_("Blank and placeholder levels mean: too weak to read.")),
    ] = False,
    layout: Annotated[
        Text, option("route|scattered", _("Whether the rows follow a route."))
    ] = None,
    point: Annotated[Text, option("NAME", _("The measuring point of all the rows."))] = None,
    polarisation: Annotated[Text, option("vertical|horizontal", _("That of all the rows."))] = None,
    azimuth: Annotated[Text, option("DEG", _("The antenna's direction for all the rows."))] = None,
    bandwidth: Annotated[Text, option("B", _("The resolution bandwidth of sweeps."))] = None,
    as_json: AsJson = False,
) -> None:
    flags = dict(locals())  # import_files takes them under the same names
    for name in ("files", "out", "survey", "as_json"):
        del flags[name]
    from drivetest.importer.importing import import_files

    settings = read_survey(survey, unlikely=False) if survey else None  # flags may change it
    result = import_files(files, out, check_input_files, survey=settings, **flags)
    show(as_json, result.as_json(), result.lines())
