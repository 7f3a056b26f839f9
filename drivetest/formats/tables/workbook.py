"""A sheet of an .xlsx workbook as tab-separated text, with a line for each row."""

import datetime as dt
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import openpyxl

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.formats.tables.cells import clean, is_value
from drivetest.formats.tables.layout import MAX_COLUMNS
from drivetest.formats.text import (
    FREELY_UNPACKED_BYTES,
    MAX_PACKING_RATIO,
    too_large,
    unpacks_too_far,
)

MAX_UNPACKED_BYTES = 1_000_000_000
MAX_ROWS = 1 << 20  # Excel's own limit
_JUDGED_ROWS = 200


def sheet_blocks(path: Path, sheet: str | None, block_bytes: int) -> Iterator[bytes]:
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
