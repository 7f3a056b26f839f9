import shutil
import sqlite3
from contextlib import closing

import pytest

import drivetest
from drivetest.store.events import Event
from drivetest.store.folder import RunFolder, exclusive
from drivetest.store.journal_writer import JournalWriter
from drivetest.store.streams import LEVELS, READINGS
from tests.support.examples import PROCEDURES, example_run
from tests.test_promises import STORED

COMMANDS = (("report", "--out", "r.xlsx"), ("export", "--out", "r.csv"), ("map",))


@pytest.fixture(autouse=True)
def _in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def go_on(run):
    """A logger starts again and takes one more reading, a minute after the last."""
    writer = JournalWriter(run / "journal.sqlite")
    writer.event(Event("start", 0.0, {}))
    with RunFolder(run).journal() as journal:
        if journal.sweep_count():
            writer.sweep(journal.sweep(1))
        writer.append(READINGS, journal.read(READINGS)[-1:].copy())
        levels = journal.read(LEVELS)[-1:].copy()
    levels["time_ns"] += 60 * 10**9
    writer.append(LEVELS, levels)
    writer.commit()
    return closing(writer)


def refusals(cli, folder, procedure):
    commands = COMMANDS if procedure == "mobile" else COMMANDS[:2]
    outcomes = [cli(name, folder, *flags) for name, *flags in commands]
    assert {outcome.status for outcome in outcomes} == {2}
    return [outcome.err for outcome in outcomes]


@pytest.mark.parametrize("procedure", PROCEDURES)
def test_tables_of_a_run_that_has_grown_are_refused(cli, tmp_path, procedure):
    run = drivetest.analyze(example_run(tmp_path / "a", procedure)).path
    with go_on(run):
        pass
    assert all("holds more than was analysed" in err for err in refusals(cli, run, procedure))
    drivetest.analyze(run)
    assert cli("export", run, "--out", "r.csv").status == 0


@pytest.mark.parametrize("procedure", ["mobile", "fixed", "portable", "noise"])
def test_so_are_those_that_release_1_made(cli, tmp_path, procedure):
    run = shutil.copytree(STORED / procedure, tmp_path / "run")
    with go_on(run):
        pass
    assert all("holds more than was analysed" in err for err in refusals(cli, run, procedure))


def test_a_pool_notices_its_runs_as_long_as_they_are_there(cli, tmp_path):
    (home := tmp_path / "home").mkdir()
    drivetest.analyze([example_run(home / name, "fixed") for name in "ab"], out=home / "ab")
    home = home.rename(tmp_path / "moved")
    (tmp_path / "fix.toml").write_text("cable.loss = 1", encoding="utf-8")
    drivetest.analyze(home / "b", amend="fix.toml")
    assert all("has been amended" in err for err in refusals(cli, home / "ab", "fixed"))
    shutil.rmtree(home / "b")
    assert cli("export", home / "ab", "--out", "r.csv").status == 0
    with go_on(home / "a"):
        assert all("holds more" in err for err in refusals(cli, home / "ab", "fixed"))


def test_a_running_logger_and_an_abrupt_end_are_named(cli, tmp_path):
    run = shutil.copytree(STORED / "fixed", tmp_path / "run")
    assert "abruptly" not in cli("analyze", run).err
    with exclusive(run), go_on(run):
        assert "still running" in cli("analyze", run).err
        with go_on(run):
            assert "only the analysed part" in cli("export", run, "--out", "r.csv").err
        killed = shutil.copytree(run, tmp_path / "killed", ignore=shutil.ignore_patterns(".lock"))
    assert "holds more" in cli("export", killed, "--out", "r.csv").err
    warnings = " ".join(cli("analyze", killed, "--json").json["warnings"])
    assert "as at a power cut" in warnings and "was resumed later" in warnings
    assert "-wal" not in warnings

    with closing(sqlite3.connect(killed / "journal.sqlite")) as db:  # it takes the -wal file in
        db.execute("PRAGMA wal_checkpoint")
    for _again in range(2):  # reading leaves an empty one
        assert "journal.sqlite-wal is missing" in cli("analyze", killed).err
