import gzip

import pytest

from drivetest.common.errors import InputError
from drivetest.formats import text
from drivetest.formats.text import read_small_text, text_blocks
from drivetest.survey.loading import load_survey
from tests.support.tables import saved

UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
CHINESE = ["时间,经度,纬度,场强(dBμV/m)", "频率,dBμV", "測點,電平", "点", "name = '𠀀 站'"]
WESTERN = ["Level (dBµV/m)", "39°54'N", "Größe,Dämpfung", "Fréquence,Café", "Höhe,Straße,±1 dB"]


@pytest.mark.parametrize(
    ("line", "encoding"),
    [(CHINESE[0], encoding) for encoding in UNICODE]
    + [(line, "gb18030") for line in CHINESE]
    + [(line, "cp1252") for line in WESTERN],
)
def test_encoding_is_found(tmp_path, line, encoding):
    content = f"{line}\n" + "1,2,3\n" * 20
    assert read_small_text(saved(tmp_path, content.encode(encoding)), 1000) == content


def test_encoding_is_found_where_only_a_late_block_shows_it(tmp_path):
    content = "1,2\n" * 500 + "3,测点\n"
    blocks = text_blocks(saved(tmp_path, content.encode("gb18030")), block_bytes=256)
    assert b"".join(blocks).decode() == content


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("size", [7, 8, 9, 64])
def test_blocks_hold_whole_lines(tmp_path, newline, size):
    path = saved(tmp_path, newline.join(["12,345"] * 30) + newline)
    blocks = list(text_blocks(path, block_bytes=size))
    assert [line for block in blocks for line in block.splitlines()] == [b"12,345"] * 30


def test_packed_files_may_be_joined_or_cut_off(tmp_path):
    lines = "".join(f"{n},{n * n}\n" for n in range(3000))
    packed = gzip.compress(lines.encode())
    assert read_small_text(saved(tmp_path, packed + packed), 10**6) == lines * 2
    part = read_small_text(saved(tmp_path, packed[: len(packed) // 2]), 10**6)
    assert len(part) > len(lines) / 3
    assert lines.startswith(part)


def test_a_bomb_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "FREELY_UNPACKED_BYTES", 10**5)
    with pytest.raises(InputError, match="more than 200 times"):
        list(text_blocks(saved(tmp_path, gzip.compress(b"0,0\n" * 10**6))))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"1" * 4_100_000, "line of more than 4 MB"),
        (b"1,2\n" * 1_300_000, "more than 5 MB"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "Save it as .xlsx"),
        (bytes(range(256)) * 9, "is not text"),
    ],
    ids=["line", "size", "xls", "binary"],
)
def test_refusals(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read_small_text(saved(tmp_path, content), 5_000_000)


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(InputError, match=r"nothing\.csv.*Check the path"):
        read_small_text(tmp_path / "nothing.csv", 10)
    with pytest.raises(InputError, match="is a folder"):
        read_small_text(tmp_path, 10)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "gbk", "utf-16"])
def test_survey_saved_by_notepad(tmp_path, encoding):
    survey = '[[channel]]\r\nfrequency = "98.5 MHz"\r\nname = "交通广播"\r\n'
    (channel,) = load_survey(saved(tmp_path, survey.encode(encoding), "survey.toml")).channels
    assert (channel.frequency_hz, channel.name) == (98_500_000, "交通广播")


@pytest.mark.parametrize("path", [r"C:\Users\li\af.csv", r"D:\tables\new.csv"])
def test_windows_path_in_double_quotes_names_the_backslash(tmp_path, path):
    with pytest.raises(InputError, match="backslash"):
        load_survey(saved(tmp_path, f'[antenna]\nfactor = "{path}"\n', "survey.toml"))
