"""The end of the fixed and the portable demo: tables, report, record sheet and layers."""

from pathlib import Path

from drivetest.analysis.api import analyze
from drivetest.demo.result import DemoResult
from drivetest.output.export import export
from drivetest.output.reports import report


def finish(out: Path) -> DemoResult:
    run = out / "run"
    summary = analyze([run])
    files = [report(run, out / "report.html"), report(run, out / "record.xlsx")]
    return DemoResult(summary.lines, [*files, *export(run, out / "layers.gpkg")])
