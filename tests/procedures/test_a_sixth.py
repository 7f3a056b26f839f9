"""A whole new procedure in one module: ten readings of each channel, and the highest of them."""

from dataclasses import dataclass

import numpy as np
import openpyxl
import pandas as pd
import pytest

from drivetest.acquire.sampler import sampling
from drivetest.analysis.levels import LevelSource
from drivetest.common.clock import VirtualClock
from drivetest.devices.receiver import Instrument, Level
from drivetest.output.clauses import Clause
from drivetest.output.page.document import Page
from drivetest.output.table import Table
from drivetest.output.workbook import add_sheet, new_workbook, put_table
from drivetest.procedures import PROCEDURES, register
from drivetest.procedures.procedure import Plan, Procedure
from drivetest.store.rows import read_rows, write_rows
from drivetest.survey.traits import TRAITS, Traits

READINGS = 10
SURVEY = """
procedure = "peak"
[[channel]]
frequency = "100 MHz"
[receiver]
kind = "simulated"
[antenna]
factor = 12
height = "6 m"
"""


@dataclass
class Peak:
    frequency_hz: int
    field_dbuvm: float
    lon: float = 116.4
    lat: float = 39.9


class Rising:
    """A receiver that reads 41, 42, 43 … dBµV."""

    instrument = Instrument("Rising", "dBuV", simulated=True)

    def __init__(self, channels):
        self._level_dbuv = 40.0

    def read(self, channel):
        self._level_dbuv += 1
        return Level(self._level_dbuv)

    def close(self):
        pass


class PeakProcedure(Procedure):
    name = "peak"
    traits = Traits(main_table="peaks", main_layer="peaks", corrects_height=False)
    flags = ("analyze --threshold",)

    def plan(self, survey, options):
        return Plan({"readings": READINGS * len(survey.channels)}, ["Stand still."])

    def clock(self, survey, *, watched):
        return VirtualClock(1.75e9)

    def log(self, survey, options):
        with sampling(survey, options, survey.channels, Rising, ambient=False) as sampler:
            for _reading in range(READINGS):
                sampler.sample(rate_hz=1, label=0)

    def analyze(self, job):
        batches = [batch for run in job.runs for batch in LevelSource(run).batches()]
        frequencies_hz = np.concatenate([batch.records["frequency_hz"] for batch in batches])
        fields_dbuvm = np.concatenate([batch.field_dbuvm for batch in batches])
        measured_hz = np.unique(frequencies_hz).tolist()
        peaks = [Peak(hz, fields_dbuvm[frequencies_hz == hz].max()) for hz in measured_hz]
        write_rows(job.out / "peaks.parquet", Peak, peaks)
        lines = [f"Peak: {peak.field_dbuvm:.1f}" for peak in peaks]
        return job.summary([job.runs[0].basis(hz) for hz in measured_hz], lines=lines)

    def write_page(self, run, out):
        page = Page("Peaks", run.summary())
        page.table(self._table(run))
        page.conformance([Clause("Toy 1", "Ten readings", True, "Ten.")])
        page.write(run, out)

    def write_workbook(self, run, out):
        with new_workbook(out) as book:
            put_table(add_sheet(book, "Peaks"), self._table(run))

    def _table(self, run):
        peaks = read_rows(run.table_path("peaks"), Peak)
        return Table(["Hz", "Peak"], [(peak.frequency_hz, peak.field_dbuvm) for peak in peaks])


@pytest.fixture
def survey(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "survey.toml").write_text(SURVEY, encoding="utf-8")
    register(PeakProcedure())
    yield "survey.toml"
    del PROCEDURES["peak"], TRAITS["peak"]


def test_it_goes_through_every_command(cli, survey, tmp_path):
    assert cli("plan", survey, "--json").json == {"readings": 10}
    assert cli("log", survey, "--out", "run").status == 0
    # The tenth reading is 50 dBµV, the factor 12 dB, and the 6 m get no correction.
    assert "Peak: 62.0" in cli("analyze", "run", "--threshold", "55").out
    for out in ("report.html", "report.xlsx"):
        assert cli("report", "run", "--out", out).status == 0
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert ">62.0" in page and "These data are simulated." in page
    assert openpyxl.load_workbook("report.xlsx")["Peaks"]["B2"].value == 62
    for out in ("peaks.csv", "peaks.gpkg"):
        assert cli("export", "run", "--out", out).status == 0
    (row,) = pd.read_csv("peaks.csv").itertuples()
    assert (row.field_dbuvm, row.stands_for) == (62, "dBµV/m; threshold 55; simulated data")


def test_it_gets_the_shared_rules(cli, survey, tmp_path):
    (tmp_path / "factor.toml").write_text("[antenna]\nfactor = 20", encoding="utf-8")
    for run in "ab":
        cli("log", survey, "--out", run)
    cli("analyze", "a", "--survey", "factor.toml")
    assert "Peak: 70.0" in cli("analyze", "a", "b", "--out", "both").out
    refused = cli("analyze", "a", "--zone", "500m")
    assert refused.status == 2 and "--zone" in refused.err
