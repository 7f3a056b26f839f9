import random
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest

from drivetest.common.errors import DriveTestError, InputError
from drivetest.store.events import Event
from drivetest.store.journal import Journal, Sweep
from drivetest.store.journal_writer import JournalWriter
from drivetest.store.streams import ODOMETER
from tests.support.needs import program


def add(writer, *values):
    writer.append(ODOMETER, b"".join(ODOMETER.packer.pack(0, value) for value in values))


def stored(path, start=0):
    with Journal(path) as journal:
        return journal.read(ODOMETER, start)["value"].tolist()


@pytest.fixture
def writer(tmp_path):
    with closing(JournalWriter(tmp_path / "a #1 100% 记录.sqlite")) as opened:
        yield opened


def test_small_blocks_are_merged_and_keep_their_numbers(writer):
    for value in range(0, 900, 2):
        add(writer, value, value + 1)
        writer.commit()
    assert stored(writer.path) == list(range(900))
    assert stored(writer.path, 401) == list(range(401, 900))
    assert stored(writer.path, 900) == []
    with closing(sqlite3.connect(writer.path)) as db:
        assert db.execute("SELECT count(*) FROM blocks").fetchone() == (2 + 50,)


def test_events_labels_and_sweeps_come_back(writer):
    label = writer.label({"point": "甲"})
    writer.event(Event("note", 5.0, {"text": "'; DROP TABLE events"}))
    writer.sweep(Sweep(7, 30e6, 1e4, np.array([1, 2], "f4"), label))
    writer.commit()
    with Journal(writer.path) as journal:
        (sweep,) = journal.sweeps()
        assert journal.events() == [Event("note", 5.0, {"text": "'; DROP TABLE events"})]
        assert journal.labels()[sweep.label] == {"point": "甲"}
    assert (sweep.frequency_hz.tolist(), sweep.levels.tolist()) == ([30e6, 30.01e6], [1, 2])


def test_a_full_disk_keeps_what_was_written_and_what_was_not(writer):
    add(writer, 0)
    writer.commit()
    writer._db.execute("PRAGMA max_page_count=1")  # SQLite's own "disk is full"
    add(writer, *range(1, 5000))
    with pytest.raises(DriveTestError, match=r"full.*Free some disk space"):
        writer.commit()
    assert stored(writer.path) == [0]
    writer._db.execute("PRAGMA max_page_count=100000")
    writer.commit()
    assert stored(writer.path) == list(range(5000))


def test_a_log_cut_off_at_any_byte_opens_with_the_commits_before_the_cut(writer, tmp_path):
    log, ends = writer.path.with_name(writer.path.name + "-wal"), []
    for value in range(6):
        add(writer, value)
        writer.commit()
        ends.append(log.stat().st_size)
    whole, copy = log.read_bytes(), tmp_path / "copy.sqlite"
    # Every byte of the headers and around each frame's end, and a sample of the others.
    frame_ends = range(32, len(whole) + 1, 24 + 4096)
    cuts = {*range(64), *(end + step for end in frame_ends for step in range(-2, 27))}
    for cut in sorted(cuts | set(random.Random(1).sample(range(len(whole)), 200))):
        shutil.copy(writer.path, copy)
        (tmp_path / "copy.sqlite-wal").write_bytes(whole[:cut])
        assert stored(copy) == list(range(sum(end <= cut for end in ends))), cut


def test_each_commit_is_synced(tmp_path):
    script = (
        "import os, pathlib, sys\n"
        "from drivetest.store.journal_writer import JournalWriter\n"
        "writer = JournalWriter(pathlib.Path(sys.argv[1]))\n"
        "for number in range(5):\n"
        "    writer.set_status(str(number)); writer.commit(); os.write(1, b'committed')\n"
    )
    command = [program("strace"), "-y", "-e", "trace=fsync,fdatasync,write", sys.executable]
    trace = subprocess.run(
        [*command, "-c", script, tmp_path / "j"], capture_output=True, text=True, check=True
    )
    before_each = trace.stderr.split('"committed"')[:-1]
    assert [
        any("sync(" in line and "j-wal" in line for line in part.splitlines())
        for part in before_each
    ] == [True] * 5


def test_a_cut_block_gives_a_message(writer):
    add(writer, 1, 2)
    writer.commit()
    writer._db.execute("UPDATE blocks SET data = substr(data, 1, 20)")
    with pytest.raises(InputError, match="Copy the whole run folder"):
        stored(writer.path)


def test_a_damaged_journal_gives_a_message(tmp_path):
    (tmp_path / "journal.sqlite").write_bytes(b"not a database" * 100)
    with pytest.raises(InputError, match=r"journal\.sqlite.*Copy the whole run folder"):
        Journal(tmp_path / "journal.sqlite")
