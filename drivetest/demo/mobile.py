"""A simulated drive through the real trigger loop, NMEA decoder, journal and analysis."""

import time
from contextlib import ExitStack
from pathlib import Path

from drivetest.acquire.logger import log
from drivetest.acquire.options import LogOptions
from drivetest.acquire.stopping import stop_on_signals
from drivetest.analysis.api import analyze
from drivetest.analysis.mapping.api import make_map
from drivetest.common.clock import VirtualClock
from drivetest.common.errors import InputError
from drivetest.common.files import shipped
from drivetest.common.language import _
from drivetest.common.progress import progress
from drivetest.demo.result import DemoResult
from drivetest.live import watcher_at
from drivetest.output.export import export
from drivetest.output.reports import report
from drivetest.survey.loading import load_survey


def run(out: Path, live: str | None) -> DemoResult:
    survey = load_survey(shipped("sample_routes") / "demo.toml")
    clock = VirtualClock(time.time(), pace=1.0 if live else None)
    options = LogOptions(out, clock=clock, watcher=watcher_at(live) if live else None)
    with ExitStack() as stack:
        if live:
            stack.enter_context(stop_on_signals(options.stop))
            stack.enter_context(options.console.shown())
        else:
            stack.enter_context(progress(_("Driving through the simulated town")))
        log(survey, options)
    lines = analyze(out).lines
    try:
        make_map(out)
    except InputError as error:  # a watched drive may be stopped after a few metres
        lines.append(str(error))
    files = [out / "report.html", out / "record.xlsx"]
    for file in files:
        report(out, file)
    return DemoResult(lines, files + export(out, out / "layers.gpkg"))
