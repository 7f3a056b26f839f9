"""Finding a table in the first lines of a file: its separator, header, units and first row."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.formats.tables import cells as cell
from drivetest.formats.tables.columns import Column, fold_name, parse_heading
from drivetest.formats.tables.header import (
    Body,
    aligned_units,
    header_in_comment,
    headings_of,
    known_names,
)
from drivetest.formats.tables.lines import (
    SPACES,
    Row,
    filled_width,
    is_filler,
    is_total,
    joined_lines,
    split,
)

HEAD_LINES = 1000  # the data must start within these
MAX_COLUMNS = 5000
_JUDGED_LINES = 150
_JUDGED_CHARACTERS = 60_000
_SEPARATORS = ("\t", ";", ",", "|", "，", "；", SPACES)
# Instruments put this line between their settings and their numbers.
_DATA_MARK = re.compile(
    r'[\s"]*(data|begin|trace data|(values|noofpoints)[;,\t" ]+\d+)[\s,;"]*', re.IGNORECASE
)


@dataclass(frozen=True)
class Layout:
    path: Path
    separator: str
    decimal: cell.Decimal
    columns: tuple[Column, ...]
    preamble: tuple[str, ...]  # the lines above the data, but for the header
    first_line: int  # of the data, counted from 1
    cell_count: int  # of a usual line, with any empty cells at its end
    least_cells: int  # later cells may be left off
    text_columns: frozenset[int]
    has_totals: bool  # if not, a first cell such as "average" is data

    @cached_property
    def _heading_keys(self) -> list[str]:
        return [fold_name(column.heading) for column in self.columns]

    def is_total(self, cells: Sequence[str]) -> bool:
        return self.has_totals and is_total(cells)

    def repeats_head(self, row: Row, line: str) -> bool:
        """Whether a row is the header, the units or a title again. Another header is an error."""
        if any(text[:1].isdigit() or text[1:2].isdigit() for text in row.cells[:2]):
            return False
        keys = [fold_name(text) for text in row.cells[: len(self.columns)]]
        if (any(keys) and keys == self._heading_keys) or line in self.preamble:
            return True
        if any(cell.is_value(cell.clean(text)) for text in row.cells):
            return False
        if known_names(row.cells) >= max(2, len(self.columns) * 0.6):
            raise InputError(
                _(
                    "{file}, line {line} starts another table, with other headings or units. "
                    "Save each table as a file of its own.",
                    file=self.path,
                    line=row.line,
                )
            )
        return False

    def fitted(self, cells: list[str]) -> list[str] | None:
        """A row with one cell for each column; None if its cells may have shifted."""
        width = len(self.columns)
        if len(cells) < self.least_cells:
            return None
        if len(cells) > width and filled_width(cells) > width:
            if width - 1 not in self.text_columns or cell.is_value(cell.clean(cells[width - 1])):
                return None
            return [*cells[: width - 1], self.separator.join(cells[width - 1 :])]  # a remark
        return cells[:width] + [""] * (width - len(cells))


def find_layout(path: Path, lines: Sequence[str], separator: str | None = None) -> Layout:
    """The layout of the table that starts in `lines`."""
    lines = lines[:HEAD_LINES]
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?[,;\t]*', lines[0], re.IGNORECASE)):
        separator = separator or declared[1].replace('"', ",")
    start = next((n + 1 for n, line in enumerate(lines) if _DATA_MARK.fullmatch(line)), 0)
    if not any(character.isdigit() for line in lines[start:] for character in line[:200]):
        start = 0
    separator = separator or _find_separator(_judged(lines[start:]))
    numbered = list(joined_lines(lines[start:], separator, start + 1))
    content = [(number, line) for number, line in numbered if not is_filler(line)]
    content = content[: len(_judged([line for _number, line in content]))]
    rows = [Row(number, [*map(cell.clean, split(line, separator))]) for number, line in content]
    if any(len(row.cells) > MAX_COLUMNS for row in rows):
        raise InputError(
            _("{file} has more than {most} columns. Save fewer.", file=path, most=MAX_COLUMNS)
        )
    body = Body(rows)
    if not body.rows:
        raise InputError(
            _(
                "{file} has no rows of numbers in its first {count} lines. "
                "Check that it is the right file, and that it is not empty.",
                file=path,
                count=HEAD_LINES,
            )
        )
    header, units, data = body.divide()
    header = header or header_in_comment(lines[start : data[0].line - 1], start, separator, body)
    headings = headings_of(header, dict(numbered), separator, body.width) if header else []
    width = _width(path, headings, data, separator)
    below = aligned_units(units.cells if units else [], headings, separator) + [""] * width
    headings += [""] * width
    above = range(1, data[0].line)
    return Layout(
        path,
        separator,
        _decimal(data, separator),
        tuple(parse_heading(index, headings[index], below[index]) for index in range(width)),
        tuple(lines[number - 1] for number in above if not header or number != header.line),
        data[0].line,
        Counter(len(row.cells) for row in data).most_common(1)[0][0],
        min(width, body.width if separator == SPACES else max(body.value_columns) + 1),
        frozenset(range(width)) - body.value_columns,
        body.has_totals,
    )


def _judged(lines: Sequence[str]) -> list[str]:
    """Enough lines to get past an instrument's settings, but few if they are long."""
    judged, size = [], 0
    for line in [line for line in lines if not is_filler(line)][:_JUDGED_LINES]:
        judged.append(line)
        size += len(line)
        if size > _JUDGED_CHARACTERS and len(judged) >= 6:
            break
    return judged


def _find_separator(lines: Sequence[str]) -> str:
    """The one that leaves most digits in cells that read as values, if a header does not tell."""
    digits: dict[str, float] = {}
    headed = []
    for separator in _SEPARATORS:
        if separator != SPACES and not any(separator in line for line in lines):
            continue
        rows = [split(line[:_JUDGED_CHARACTERS], separator) for line in lines]
        counts = [_digits_in_values(row) if filled_width(row) > 1 else 0 for row in rows]
        digits[separator] = sum(counts) * (0.95 if separator == SPACES else 1)
        widths = Counter(len(row) for row, count in zip(rows, counts, strict=True) if count)
        usual = widths.most_common(1)[0][0] if widths else 0
        names = (row for row, count in zip(rows, counts, strict=True) if not count)
        if separator != SPACES and any(len(row) == usual and all(row[:2]) for row in names):
            headed.append(separator)
    best = max(digits.values())
    if not best:
        return "\t"  # one column
    return max([s for s in headed if digits[s] > 0.3 * best] or digits, key=digits.__getitem__)


def _digits_in_values(cells: Sequence[str]) -> int:
    values = filter(cell.is_value, map(cell.clean, cells[:200]))
    return sum(character.isdigit() for value in values for character in value)


def _width(path: Path, headings: list[str], data: list[Row], separator: str) -> int:
    usual = Counter(filled_width(row.cells) for row in data).most_common(1)[0][0]
    wider = next((row for row in data if filled_width(row.cells) == usual), data[0])
    beyond = wider.cells[len(headings) - 1 : usual] if headings else []
    # Between spaces, nothing shows which heading has no cells under it.
    misaligned = separator == SPACES and known_names(headings[usual:])
    if misaligned or (len(beyond) > 1 and all(map(cell.is_value, beyond[:2]))):
        raise InputError(
            _(
                "{file}, line {line} has {cells} cells under {headings} headings. Give each "
                "column one heading; with decimal commas or spaces, separate cells by semicolons.",
                file=path,
                line=wider.line,
                cells=usual,
                headings=len(headings),
            )
        )
    return max(len(headings), usual)


def _decimal(data: list[Row], separator: str) -> cell.Decimal:
    if mark := cell.decimal_mark(text for row in data for text in row.cells[:200]):
        return mark
    # Under semicolons, a column in which every number has three digits after a comma has decimals.
    for column in zip(*(row.cells for row in data), strict=False):
        if separator != "," and all(re.fullmatch(r"-?\d+,\d{3}", text) for text in column):
            return ","
    return ""
