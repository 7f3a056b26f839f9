"""Whatever step of an analysis fails, the folder holds all the old results or all the new ones."""

import errno
import os
import shutil
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from drivetest import DriveTestError, analyze, open_run
from drivetest.common import files
from tests.support.drives import Drive, logged_run

STEPS = {
    "rename": [(Path, "replace")],
    "delete": [(os, "unlink"), (os, "rmdir")],
    "write": [
        (os, "mkdir"),
        (os, "fsync"),
        (Path, "write_text"),
        (pq.ParquetWriter, "write_table"),
    ],
}


def results(folder):
    shown = (path for path in folder.iterdir() if not path.name.startswith((".", "journal")))
    return {path.name: path.read_bytes() for path in shown}


@pytest.fixture(scope="module")
def analysed(tmp_path_factory):
    run = logged_run(tmp_path_factory.mktemp("old") / "run", Drive(((0, 0), (2, 30), (6, 30))))
    analyze(run)
    for name in ("map.json", "map.parquet"):
        (run / name).write_bytes(b"old")
    return run


@pytest.fixture
def run(analysed, tmp_path, monkeypatch):
    monkeypatch.setattr(files, "RETRY_AFTER_S", ())
    return shutil.copytree(analysed, tmp_path / "run")


def fail(patch, steps, numbers, error):
    """Make the calls with these numbers fail. Gives the calls so far."""
    calls = []

    def failing(real):
        def step(*arguments, **keywords):
            calls.append(arguments)
            if len(calls) in numbers:
                raise error
            return real(*arguments, **keywords)

        return step

    for owner, name in steps:
        patch.setattr(owner, name, failing(getattr(owner, name)))
    return calls


@pytest.mark.parametrize(
    ("kind", "error"),
    [
        ("rename", PermissionError(errno.EACCES, "in use")),
        ("delete", PermissionError(errno.EACCES, "in use")),
        ("write", OSError(errno.ENOSPC, "disk full")),
    ],
)
def test_each_step_fails_in_turn(analysed, run, monkeypatch, kind, error):
    old, number, calls, failures = results(run), 0, [], 0
    while number <= len(calls):
        number += 1
        with monkeypatch.context() as patch:
            calls = fail(patch, STEPS[kind], [number], error)
            try:
                analyze(run, threshold_dbuvm=70)
            except (OSError, DriveTestError, KeyboardInterrupt):
                failures += 1
                assert results(run) == old
                continue
        assert results(run).keys() == old.keys() - {"map.json", "map.parquet"}
        assert results(run)["analysis.json"] != old["analysis.json"]
        assert len(open_run(run).table("local_means"))
        shutil.rmtree(run)
        shutil.copytree(analysed, run)
    assert number > len(old)
    assert failures > len(old) or kind == "delete"  # which only tidies up


def test_ctrl_c_between_two_renames_changes_nothing(run, monkeypatch):
    old = results(run)
    fail(monkeypatch, STEPS["rename"], [len(old) + 2], KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt):
        analyze(run, threshold_dbuvm=70)
    assert results(run) == old


def test_a_table_in_use_is_named(cli, run, monkeypatch):
    old, replace = results(run), Path.replace

    def open_in_qgis(source, destination):
        if run / "samples.parquet" in (source, destination):
            raise PermissionError(errno.EACCES, "in use")
        return replace(source, destination)

    monkeypatch.setattr(Path, "replace", open_in_qgis)
    done = cli("analyze", run, "--threshold", 70)

    assert done.status == 1
    assert f"{run / 'samples.parquet'}. Close the program" in done.err
    assert results(run) == old
    assert not list(run.glob(".*"))


def test_a_file_that_is_held_for_a_moment_is_waited_for(run, monkeypatch):
    monkeypatch.setattr(files, "RETRY_AFTER_S", (0.001, 0.001))
    fail(monkeypatch, STEPS["rename"], [3, 4], PermissionError(errno.EACCES, "scanned"))
    analyze(run, threshold_dbuvm=70)
    assert "map.json" not in results(run)


@pytest.mark.parametrize("done", [4, 12])
def test_the_next_command_puts_back_what_could_not_be(run, monkeypatch, done):
    old = results(run)
    with monkeypatch.context() as patch:
        fail(patch, STEPS["rename"], range(done, 999), OSError(errno.EIO, "unplugged"))
        with pytest.raises(DriveTestError, match="earlier ones are safe"):
            analyze(run, threshold_dbuvm=70)
    assert "analysis.json" not in results(run)

    monkeypatch.setattr("psutil.pid_exists", lambda _pid: False)
    with files.publication(run):
        assert results(run) == old
    assert not list(run.glob(".*"))


def test_a_folder_that_denies_writing_is_tried_once(cli, run, monkeypatch):
    calls = fail(monkeypatch, [(os, "mkdir")], range(99), PermissionError(errno.EACCES, "Denied"))
    assert f"Cannot write in {run}: Permission denied" in cli("analyze", run).err
    assert len(calls) <= 2


def test_no_folder_is_made_private(run, monkeypatch):
    """On Windows, files keep the rights of the folder in which they were made."""
    calls = fail(monkeypatch, [(os, "mkdir")], [], None)
    analyze(run)
    assert {mode for _path, mode in calls} == {0o777}
