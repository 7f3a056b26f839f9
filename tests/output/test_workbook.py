import zipfile
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

from drivetest.output.table import Table
from drivetest.output.workbook import add_sheet, new_workbook, put_table


def test_text_stays_text_and_missing_numbers_are_empty(tmp_path):
    time = pd.Timestamp("2024-06-15 18:15:00", tz="Asia/Shanghai")
    row = ["=1+1", "#N/A", "a\x07b", np.nan, np.inf, pd.NaT, np.int64(3), time]
    with new_workbook(tmp_path / "a.xlsx") as book:
        put_table(add_sheet(book, "a"), Table(["=A1"] * len(row), [row]))
    cells = openpyxl.load_workbook(tmp_path / "a.xlsx")["a"][2]

    local = datetime.fromisoformat("2024-06-15T18:15")
    assert [cell.value for cell in cells] == ["=1+1", "#N/A", "ab", None, None, None, 3, local]
    assert [cell.data_type for cell in cells[:2]] == ["s", "s"]
    with zipfile.ZipFile(tmp_path / "a.xlsx") as archive:
        assert b"<f>" not in archive.read("xl/worksheets/sheet1.xml")


def test_titles_are_made_legal_and_unique(tmp_path):
    with new_workbook(tmp_path / "a.xlsx") as book:
        titles = [add_sheet(book, title).title for title in ("a/b", "A:B", "x" * 40, "x" * 41, "")]

    assert titles == ["a b", "A B 2", "x" * 31, "x" * 29 + " 2", "-"]


def test_a_failure_leaves_the_old_file(tmp_path):
    (tmp_path / "a.xlsx").write_bytes(b"old")
    with pytest.raises(KeyboardInterrupt), new_workbook(tmp_path / "a.xlsx"):
        raise KeyboardInterrupt

    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]
