"""What is handed to a client holds no path, error number or command, and one figure for each."""

import re
from datetime import UTC

import pytest

from drivetest.common.language import _, catalogue_entries, use_language
from drivetest.common.message import Message
from drivetest.output.for_readers import reader_text
from drivetest.output.table import Cell
from drivetest.procedures.mobile.report.faults import fault_lines
from drivetest.store.events import Event


@pytest.mark.parametrize("lang", ["en", "zh"])
def test_no_stored_warning_shows_a_folder_or_a_command(lang):
    paths = {"run": "/home/li/monday", "file": "C:\\My data\\a.csv", "folder": "data/run"}
    with use_language(lang):
        for entry in catalogue_entries():
            if entry.msgctxt and not entry.obsolete:
                text = reader_text(Message.from_stored(entry.msgctxt, entry.msgid, paths))
                assert not re.search("--[a-z]|drivetest [a-z]|/home|My data|data/", text), text
                assert text or entry.msgctxt == "run.map_removed"


def test_a_users_name_is_never_taken_for_advice():
    point = "Gate. North --east [a]"
    message = Message.from_stored("", "{point}: moved. Name it with --point.", {"point": point})
    assert reader_text(message) == f"{point}: moved."


def test_a_fault_is_one_sentence_with_its_start_and_end():
    with use_language("zh"):
        no_fix = _("No fix.")
    story = [
        ("fault", 60, "gnss", "[Errno 5] Input/output error"),
        ("fault", 61, "gnss", "[Errno 2] /dev/ttyUSB0. drivetest check lists the ports."),
        ("fault", 90, "gnss", no_fix),
        ("recovered", 95, "gnss", "fix"),
        ("notice", 99, "", "The computer is too busy, and misses marks. Close other programs."),
        ("fault", 120, "receiver", "[WinError 10054]"),
        ("start", 900, "", ""),
        ("recovered", 901, "receiver", ""),
    ]
    events = [Event(kind, s, {"device": name, "detail": text}) for kind, s, name, text in story]
    assert fault_lines(events, UTC) == [
        "GNSS disconnected from 1970-01-01 00:01:00 to 00:01:30.",
        "GNSS had no fix from 1970-01-01 00:01:30 to 00:01:35.",
        "At 1970-01-01 00:01:39: The computer is too busy, and misses marks.",
        "The receiver gave no readings from 1970-01-01 00:02:00 until the record breaks off.",
    ]


@pytest.mark.parametrize(
    ("value", "text", "stored"),
    [
        (27.155, "27.16", 27.155),
        (2.675, "2.67", 2.67),
        (0.125, "0.12", 0.12),
        (4.437, "4.44", 4.437),
    ],
)
def test_a_spreadsheet_that_rounds_halves_up_shows_the_pages_figure(value, text, stored):
    assert Cell.of(value, 2)[:2] == (text, stored)
