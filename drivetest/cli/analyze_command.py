"""drivetest analyze"""

import glob
from pathlib import Path
from typing import Annotated, Any

import typer

from drivetest.cli.shared import AsJson, flag_value, option, show
from drivetest.common.language import _
from drivetest.common.quantities import LENGTH
from drivetest.procedures.verbs import analyze

HELP = _("Make a run's tables from its raw readings, or pool several runs.")


def command(
    runs: Annotated[list[Path], typer.Argument(metavar="RUN...", help=_("The run folders."))],
    out: Annotated[
        Path | None, option("DIR", _("The folder for the tables. Several runs need one."))
    ] = None,
    survey: Annotated[
        Path | None, option("FILE", _("A corrected survey, for this analysis only."))
    ] = None,
    amend: Annotated[
        Path | None, option("FILE", _("Change the survey keys in this file, and keep the change."))
    ] = None,
    threshold: Annotated[
        str | None,
        option("LEVEL", _("What counts as covered, for every channel: 54, 2mV/m or -90dBm.")),
    ] = None,
    zone: Annotated[
        str | None, option("LENGTH", _("Zones of this length along the route, like 500m."))
    ] = None,
    grid: Annotated[
        str | None, option("LENGTH", _("Zones on a grid of squares with this side, like 200m."))
    ] = None,
    areas: Annotated[
        Path | None, option("FILE", _("Zones from the polygons of a GIS file."))
    ] = None,
    average: Annotated[
        str | None, option("db|voltage|power", _("How a bin's readings are averaged."))
    ] = None,
    min_samples: Annotated[
        int | None, option("N", _("The marks that a bin needs to be used. Usually 36."))
    ] = None,
    jobs: Annotated[int | None, option("N", _("How many runs to work at once."))] = None,
    scheduler: Annotated[
        str | None, option("ADDRESS", _("Work the runs on this Dask cluster."))
    ] = None,
    as_json: AsJson = False,
) -> None:
    from drivetest.analysis.options import AnalysisOptions
    from drivetest.output.caveats import amendment_lines
    from drivetest.survey.threshold import parse_threshold

    chosen: Any = average and average.strip().lower()
    options = AnalysisOptions(
        threshold_dbuvm=flag_value("--threshold", threshold, parse_threshold),
        zone_m=flag_value("--zone", zone, LENGTH.positive),
        grid_m=flag_value("--grid", grid, LENGTH.positive),
        areas=areas,
        average=chosen,
        min_samples=min_samples,
        jobs=jobs,
        scheduler=scheduler,
    )
    paths = [path for run in runs for path in _matches(run)]
    summary, folder = analyze(paths, options, out=out, survey=survey, amend=amend), out or runs[0]
    result = {"folder": str(folder), **summary.headline()}
    lines = [*summary.lines, *amendment_lines(summary)]
    show(as_json, result, [*lines, _("The tables are in {folder}", folder=folder)])
    if summary.broken_runs:
        raise typer.Exit(1)


def _matches(run: Path) -> list[Path]:
    """A wildcard's matches, for the shells of Windows, which pass it on as it is."""
    found = [] if run.exists() else sorted(glob.glob(str(run)))  # noqa: PTH207
    return [Path(path) for path in found] or [run]
