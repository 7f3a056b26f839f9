"""Bounds, and rows with no level or no position, as the journal holds them."""

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from drivetest.common.errors import InputError
from drivetest.importer.importing import import_files
from drivetest.method.flags import Flag
from drivetest.store.folder import JOURNAL
from drivetest.store.journal import Journal
from drivetest.store.streams import LEVELS

HEADER = ["time", "lat", "lon", "frequency_mhz", "level_dbuvm"]


def drive(levels):
    return [
        [f"2024-06-15T02:{n // 60:02}:{n % 60:02}Z", f"{40 + n / 1e4:.4f}", "116.3", "98.5", level]
        for n, level in enumerate(levels)
    ]


def imported(folder, rows, form=",", header=HEADER, **flags):
    path = folder / {"xlsx": "drive.xlsx", "parquet": "drive.parquet"}.get(form, "drive.csv")
    if form == "xlsx":
        book = openpyxl.Workbook()
        for row in [header, *rows]:
            book.active.append(row)
        book.save(path)
    elif form == "parquet":
        pq.write_table(pa.table(dict(zip(header, zip(*rows, strict=True), strict=True))), path)
    else:
        path.write_text("".join(form.join(row) + "\n" for row in [header, *rows]), "utf-8")
    result = import_files([path], folder / "run", lambda _survey: None, **flags)
    with Journal(result.run / JOURNAL) as journal:
        return result, np.concatenate(list(journal.batches(LEVELS)))


@pytest.mark.parametrize("form", [",", " ", "xlsx", "parquet"])
def test_bounds_are_readings(tmp_path, form):
    cells = ["<20"] * 200 + ["< -10", "≤21", "＜22", "<23 dBuV/m", ">90", "≥91", "55.5"]
    result, records = imported(tmp_path, drive(cells), form)
    assert (result.rows, result.as_json()["left_out"]) == (207, [])
    assert records["reading"][199:].tolist() == [20, -10, 21, 22, 23, 90, 91, 55.5]
    assert records["flags"].tolist() == [Flag.BELOW] * 204 + [Flag.OVERLOAD] * 2 + [0]


@pytest.mark.parametrize(
    ("no_signal", "flag", "rows"), [(False, Flag.NO_LEVEL, 2), (True, Flag.NO_SIGNAL, 14)]
)
def test_rows_with_no_level_are_kept(tmp_path, caplog, no_signal, flag, rows):
    cells = drive(["No Signal"] * 8 + ["无信号", "", "-999", "", "5#.1", "50", "51"])
    cells[11][3] = ""
    result, records = imported(tmp_path, cells, no_signal=no_signal)
    assert records["flags"].tolist() == [flag] * 12 + [Flag.NO_LEVEL, 0, 0]
    assert np.isnan(records["reading"][:13]).all()
    assert set(records["frequency_hz"]) == {98_500_000}
    assert result.rows == rows == 15 - sum(result.files[0].left_out.counts.values())
    assert "not measured" in caplog.text
    assert ("--no-signal" in caplog.text) != no_signal


def test_a_blank_frequency_among_several_belongs_to_none(tmp_path):
    cells = drive(["50", "", "51"])
    cells[1][3], cells[2][3] = "", "101.1"
    result, records = imported(tmp_path, cells, no_signal=True)
    assert (len(records), result.files[0].left_out.counts) == (2, {"no_frequency": 1})


def test_a_dead_column_beside_a_live_one_is_accounted_for(tmp_path):
    cells = [[*row[:3], "50", row[4]] for row in drive(["40", "", "41"])]
    header = [*HEADER[:3], "98.5 MHz", "101.1 MHz"]
    result, records = imported(tmp_path, cells, header=header, unit="dBuV/m")
    assert (result.rows, result.files[0].left_out.counts) == (5, {})
    assert records["flags"].tolist() == [0, 0, 0, Flag.NO_LEVEL, 0, 0]


def test_a_file_with_no_level_needs_no_signal(tmp_path):
    with pytest.raises(InputError, match="no reading"):
        imported(tmp_path, drive([""] * 20))
    assert imported(tmp_path, drive([""] * 20), no_signal=True)[0].rows == 20


def test_rows_with_no_position_are_kept_and_leave_the_route_a_route(tmp_path):
    cells = drive([str(50 + n % 7) for n in range(40)])
    for row in cells[:10]:
        row[1:3] = "", ""
    cells[20][1:3] = "0", "0"
    result, records = imported(tmp_path, cells)
    assert (result.rows, result.scattered_because) == (29, None)
    lost = records[records["flags"] == Flag.NO_FIX]
    assert len(lost) == 11
    assert np.isnan([lost["lon"], lost["lat"]]).all()
    assert np.isfinite(lost["reading"]).all()
