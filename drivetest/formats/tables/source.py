"""A table's file as blocks of text, whether it is text or a workbook, and its layout."""

import datetime as dt
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.formats.tables.cells import clean, is_value
from drivetest.formats.tables.columns import Column, parse_heading
from drivetest.formats.tables.layout import HEAD_LINES, MAX_COLUMNS, Layout, find_layout
from drivetest.formats.tables.lines import SPACES, split
from drivetest.formats.text import (
    BLOCK_BYTES,
    FREELY_UNPACKED_BYTES,
    MAX_PACKING_RATIO,
    Advance,
    first_bytes,
    text_blocks,
    too_large,
    unpacks_too_far,
)

MAX_UNPACKED_BYTES = 1_000_000_000
MAX_ROWS = 1 << 20  # Excel's own limit
_JUDGED_ROWS = 200


_HEAD_BYTES = 1 << 18


def file_and_sheet(path: Path) -> tuple[Path, str | None]:
    """ "book.xlsx#Cable" names one sheet of a workbook."""
    match = re.fullmatch(r"(.+\.xls[xm])#(.+)", path.name, re.IGNORECASE)
    if match and not path.exists():
        return path.with_name(match[1]), match[2]
    return path, None


def head_of(path: Path, count: int = 1 << 16) -> bytes:
    """The first bytes of a file, or of the workbook whose sheet `path` names."""
    return first_bytes(file_and_sheet(path)[0], count)


def is_parquet(path: Path) -> bool:
    return head_of(path, 512).startswith(b"PAR1")


def decoded_lines(block: bytes) -> list[str]:
    """Lines end only at CR and LF, as they do for Arrow."""
    return [line.decode("utf-8") for line in block.splitlines()]


class TableText:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._workbook = head_of(path, 512).startswith(b"PK\x03\x04")
        head: list[str] = []
        size = 0
        for block in self.blocks(block_bytes=_HEAD_BYTES):
            head += decoded_lines(block)
            size += len(block)
            if len(head) >= HEAD_LINES or size > BLOCK_BYTES:
                break
        if re.match(r"\s*(<[?!a-zA-Z]|[\[{]\s*[\[{\"])", "\n".join(head[:5])):
            raise InputError(
                _("{file} is XML, HTML or JSON, not a table. Export it as CSV.", file=path)
            )
        self.layout: Layout = find_layout(path, head, "\t" if self._workbook else None)

    def blocks(
        self, advance: Advance | None = None, block_bytes: int = BLOCK_BYTES
    ) -> Iterator[bytes]:
        """The file from its first line, as UTF-8."""
        if not self._workbook:
            return text_blocks(self.path, advance, block_bytes)

        return _sheet_blocks(*file_and_sheet(self.path), block_bytes)

    @cached_property
    def settings(self) -> dict[str, str]:
        """What stands above the table as "key = value", "key: value" or "key,value".

        Keys are folded, and a unit beside the key or the value ends the value: "10 kHz".
        """
        found: dict[str, str] = {}
        for line in self.layout.preamble:
            for key, value in _pairs(clean(line[:1000]).lstrip("#!/% "), self.layout.separator):
                found.setdefault(key.key, f"{value} {key.unit}".strip())
        return found


def _pairs(line: str, separator: str) -> Iterator[tuple[Column, str]]:
    if fieldfox := re.fullmatch(r"((?:DATA|FREQ) UNIT|TIMESTAMP) (.+)", line):
        yield parse_heading(0, fieldfox[1]), fieldfox[2]
        return
    line = line.replace(":(Unit:", " Unit:(")  # Keysight's handhelds
    cells = [line] if separator == SPACES else [*split(line, separator), "", ""]
    for index, text in enumerate(cells):
        key, *value = re.split(r"\s*[=:]\s*", text, maxsplit=1)
        if not key or key[0].isdigit() or is_value(text):
            continue
        if any(value):
            # A decimal comma in the value is no separator.
            decimals = cells[index + 1] if separator == "," and index + 1 < len(cells) else ""
            yield parse_heading(0, key), value[0] + (f",{decimals}" * decimals[:1].isdigit())
        elif separator != SPACES and cells[index + 1]:
            after = parse_heading(0, cells[index + 2])
            unit = after.heading if after.unit and not after.name else ""
            yield parse_heading(0, key), f"{cells[index + 1]} {unit}".strip()


def _sheet_blocks(path: Path, sheet: str | None, block_bytes: int) -> Iterator[bytes]:
    """A sheet as tab-separated text, with a line for each row."""
    import openpyxl  # slow to import, and a text file needs none of it

    with _reading(path), path.open("rb") as file:
        with zipfile.ZipFile(file) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > max(FREELY_UNPACKED_BYTES, MAX_PACKING_RATIO * path.stat().st_size):
            raise unpacks_too_far(path)
        if unpacked > MAX_UNPACKED_BYTES:
            raise too_large(path, MAX_UNPACKED_BYTES)
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        block = bytearray()
        for cells in _rows(_choose(path, book.worksheets, sheet)):
            block += "\t".join(cells).encode("utf-8", "replace") + b"\n"
            if len(block) >= block_bytes:
                yield bytes(block)
                block.clear()
        if block:
            yield bytes(block)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise InputError(
            _(
                "{file} cannot be read as an .xlsx workbook ({reason}). If it is an archive, "
                "unpack it; if not, save it again as .xlsx or CSV.",
                file=path,
                reason=type(error).__name__,
            )
        ) from None


def _choose(path: Path, sheets: list[Any], wanted: str | None) -> Any:
    if wanted:
        found = [sheet for sheet in sheets if sheet.title.lower() == wanted.lower()]
    else:
        shown = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
        found = [sheet for sheet in shown if len(shown) > 1 and _holds_table(sheet)] or shown[:1]
    if len(found) == 1:
        return found[0]
    raise InputError(
        _(
            'Name the sheet to read, like "{file}#{first}". The sheets are {sheets}.',
            file=path,
            first=(found or sheets)[0].title,
            sheets=", ".join(sheet.title for sheet in found or sheets),
        )
    )


def _holds_table(sheet: Any) -> bool:
    rows = islice(_rows(sheet), _JUDGED_ROWS)
    values = [sum(is_value(clean(text)) for text in cells) for cells in rows]
    return sum(count >= 2 for count in values) >= 2 or sum(map(bool, values)) >= 10


def _rows(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # some programs state a wrong size
    width = 0
    for row in islice(sheet.iter_rows(values_only=True), MAX_ROWS):
        cells = [_text(value) for value in row[: MAX_COLUMNS + 1]]
        while cells and not cells[-1]:
            cells.pop()
        width = max(width, len(cells))
        yield cells + [""] * (width - len(cells)) if cells else []


def _text(value: object) -> str:
    if isinstance(value, dt.datetime | dt.time):
        return value.isoformat()
    if value is None:
        return ""
    if isinstance(value, float):  # 1.2340, unlike 1.234, cannot be taken for thousands
        return f"{value}0" if f"{value}"[-4:-3] == "." and "e" not in f"{value}" else f"{value}"
    text = " ".join(str(value).split())
    return '"' + text.replace('"', '""') + '"' if '"' in text else text
