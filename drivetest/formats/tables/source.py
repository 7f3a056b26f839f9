"""A table's file as blocks of text, whether it is text or a workbook, and its layout."""

import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.formats.tables.cells import clean, is_value
from drivetest.formats.tables.columns import Column, parse_heading
from drivetest.formats.tables.layout import HEAD_LINES, Layout, find_layout
from drivetest.formats.tables.lines import SPACES, split
from drivetest.formats.text import BLOCK_BYTES, Advance, first_bytes, text_blocks

_HEAD_BYTES = 1 << 18


def file_and_sheet(path: Path) -> tuple[Path, str | None]:
    """ "book.xlsx#Cable" names one sheet of a workbook."""
    match = re.fullmatch(r"(.+\.xls[xm])#(.+)", path.name, re.IGNORECASE)
    if match and not path.exists():
        return path.with_name(match[1]), match[2]
    return path, None


def is_parquet(path: Path) -> bool:
    return first_bytes(file_and_sheet(path)[0], 512).startswith(b"PAR1")


def is_workbook(path: Path) -> bool:
    return first_bytes(file_and_sheet(path)[0], 512).startswith(b"PK\x03\x04")


def decoded_lines(block: bytes) -> list[str]:
    """Lines end only at CR and LF, as they do for Arrow."""
    return [line.decode("utf-8") for line in block.splitlines()]


class TableText:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._workbook = is_workbook(path)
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
        from drivetest.formats.tables.workbook import sheet_blocks

        return sheet_blocks(*file_and_sheet(self.path), block_bytes)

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
