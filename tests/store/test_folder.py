import json
import shutil
import sqlite3

import pytest

from drivetest.common.errors import DriveTestError, InputError
from drivetest.store.folder import RunFolder, built_aside, logging_to
from drivetest.store.info import RunInfo
from drivetest.store.journal_writer import JournalWriter
from drivetest.store.streams import ODOMETER
from drivetest.survey.model import Survey
from tests.support.needs import posix

INFO = RunInfo(source="log", survey=Survey(), unit="dBuV/m", calibrated=True)


def start(path, info=INFO):
    with logging_to(path, info) as journal:
        journal.append(ODOMETER, ODOMETER.packer.pack(0, 1))


def test_a_run_is_never_overwritten_even_without_its_run_json(tmp_path):
    start(tmp_path)
    with pytest.raises(InputError, match="already holds a run"):
        start(tmp_path)
    (tmp_path / "run.json").unlink()
    with pytest.raises(InputError, match="already holds a run"):
        start(tmp_path)


def test_a_start_that_died_before_its_first_reading_is_no_obstacle(tmp_path):
    JournalWriter(tmp_path / "journal.sqlite").close()
    start(tmp_path)
    assert RunFolder(tmp_path).info.unit == "dBuV/m"


def test_two_loggers_cannot_share_a_run(tmp_path):
    with logging_to(tmp_path, INFO), pytest.raises(InputError, match="Another logger"):
        start(tmp_path, None)


def test_a_run_whose_disk_stays_full_is_saved_whole_elsewhere(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with (
        pytest.raises(DriveTestError, match=r"full.*is saved in"),
        logging_to(tmp_path / "run", INFO) as writer,
    ):
        writer.append(ODOMETER, ODOMETER.packer.pack(0, 1))
        writer.commit()
        writer._db.execute("PRAGMA max_page_count=1")  # SQLite's own "disk is full"
        writer.append(ODOMETER, ODOMETER.packer.pack(0, 2) * 5000)
    for folder, count in [(tmp_path / "run", 1), (*tmp_path.glob("drivetest-rescued-*"), 5001)]:
        with RunFolder(folder).journal() as journal:
            assert journal.count(ODOMETER) == count


@posix
@pytest.mark.parametrize(("readable", "values"), [(True, [1, 2]), (False, [2])])
def test_a_run_whose_folder_vanishes_is_saved_elsewhere(tmp_path, monkeypatch, readable, values):
    class Unplugged(sqlite3.Connection):
        def backup(self, target):
            raise sqlite3.OperationalError("disk I/O error")

    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with (
        pytest.raises(DriveTestError, match=r"is gone.*" + ("whole" if readable else "since then")),
        logging_to(tmp_path / "run", INFO) as writer,
    ):
        writer.append(ODOMETER, ODOMETER.packer.pack(0, 1))
        label = writer.label({"point": "A"})
        writer.commit()
        shutil.rmtree(tmp_path / "run")
        if not readable:
            writer._db.close()
            writer._db = sqlite3.connect(":memory:", factory=Unplugged)
        writer.append(ODOMETER, ODOMETER.packer.pack(0, 2))
    with RunFolder(*tmp_path.glob("drivetest-rescued-*")).journal() as journal:
        assert journal.read(ODOMETER)["value"].tolist() == values
        assert journal.labels()[label] == {"point": "A"}


def test_a_later_format_is_refused(tmp_path):
    (tmp_path / "run.json").write_text(json.dumps({"format_version": 3, "anything": "new"}))
    with pytest.raises(InputError, match=r"run format 3.*newer drivetest"):
        RunFolder(tmp_path)


@pytest.mark.parametrize("content", ["", "[1]", '{"format_version": 1}'])
def test_a_damaged_run_json_is_named(tmp_path, content):
    (tmp_path / "run.json").write_text(content)
    with pytest.raises(InputError, match=r"run\.json"):
        RunFolder(tmp_path)


def test_a_failed_build_leaves_nothing(tmp_path):
    with pytest.raises(KeyError), built_aside(tmp_path / "deep" / "run") as aside:
        (aside / "journal.sqlite").write_text("half")
        raise KeyError
    assert list(tmp_path.iterdir()) == []
