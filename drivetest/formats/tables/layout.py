"""Finding a table in the first lines of a file: its separator, header, units and first row."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.formats.tables import cells as cell
from drivetest.formats.tables.columns import Column, fold_name, is_unit, parse_heading
from drivetest.formats.tables.lines import (
    SPACES,
    TextRow,
    filled_width,
    is_comment,
    is_filler,
    is_total,
    joined_lines,
    setting_key,
    split,
)

_MOST_ROWS_ABOVE_HEADER = 60


HEAD_LINES = 1000  # the data must start within these
MAX_COLUMNS = 5000
_JUDGED_LINES = 150
_JUDGED_CHARACTERS = 60_000
_SEPARATORS = ("\t", ";", ",", "|", "，", "；", SPACES)
# Instruments put this line between their settings and their numbers.
_DATA_MARK = re.compile(
    r'[\s"]*(data|begin|trace data|(values|noofpoints)[;,\t" ]+\d+)[\s,;"]*', re.IGNORECASE
)
_SETTING = re.compile(
    r'[\s"]*(?:[^\W\d][^,;\t=:：]{0,40}(?:[=：]|:(?!\d\d\b))|\[[^\W\d][\w ]*\]\s*$)'
)
_FAULT = re.compile("err|fail|time.?out|invalid|lost|错误|失败|超时", re.IGNORECASE)
_REMARK = re.compile("payload|message|remark|comment|note|text|name|备注|说明")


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
    skipped_lines: int = 0  # of the file, where this is one table of several

    @property
    def first_number(self) -> int:
        """Of the first row's line in the file."""
        return self.first_line + self.skipped_lines

    @cached_property
    def _setting_keys(self) -> set[str]:
        return {setting_key(line, self.separator) for line in self.preamble} - {""}

    def is_setting(self, line: str) -> bool:
        """Whether a line among the rows is one such as "Detector;RMS" or "gain = 20"."""
        first = cell.clean(next(iter(split(line, self.separator)), ""))
        if 0 in self.text_columns or cell.is_blank(first) or cell.is_value(first):
            return False
        stated = _SETTING.match(line) and not _FAULT.search(line)
        return bool(stated) or setting_key(line, self.separator) in self._setting_keys

    @cached_property
    def _heading_keys(self) -> list[str]:
        return [fold_name(column.heading) for column in self.columns]

    def is_total(self, cells: Sequence[str]) -> bool:
        return self.has_totals and is_total(cells)

    def repeats_head(self, row: TextRow, line: str) -> bool:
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
        if len(cells) > self.cell_count and self._has_split_number(cells):
            return None
        if len(cells) > width and filled_width(cells) > width:
            if width - 1 not in self.text_columns or cell.is_value(cell.clean(cells[width - 1])):
                return None
            return [*cells[: width - 1], self.separator.join(cells[width - 1 :])]  # a remark
        return cells[:width] + [""] * (width - len(cells))

    def _has_split_number(self, cells: list[str]) -> bool:
        """A decimal comma pushes digits into the column of text that follows the numbers."""
        return self.separator == "," and any(
            index - 1 not in self.text_columns and cells[index].isdigit()
            for index in self.text_columns
            if index and self.columns[index].heading
        )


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
    rows = [TextRow(number, [*map(cell.clean, split(line, separator))]) for number, line in content]
    if any(len(row.cells) > MAX_COLUMNS for row in rows):
        raise InputError(
            _("{file} has more than {most} columns. Save fewer.", file=path, most=MAX_COLUMNS)
        )
    body = _Body(rows)
    if not body.rows:
        raise InputError(
            _(
                "{file} has no rows of numbers in its first {count} lines. "
                "Check that it is the right file, and that it is not empty.",
                file=path,
                count=HEAD_LINES,
            )
        )
    header, units, data = body.divide(marked=start > 0)
    header = header or _header_in_comment(lines[start : data[0].line - 1], start, separator, body)
    header = header or _fieldfox_header(lines[:start], body)
    headings = _headings_of(header, dict(numbered), separator, body.width) if header else []
    width = _width(path, headings, data, separator)
    below = units.cells if units else []
    # Between spaces an empty cell cannot be seen, so a short row of units fits nowhere.
    fits = separator != SPACES or len(below) == len(headings)
    below = (below if fits else []) + [""] * width
    headings += [""] * width
    for index in range(1, width):  # "-80.5,dBm", under one heading
        if not headings[index] and index - 1 in body.value_columns:
            below[index - 1] = below[index - 1] or _only_unit(data, index)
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


def _only_unit(data: list[TextRow], index: int) -> str:
    texts = {row.cells[index] for row in data if index < len(row.cells)}
    return unit if len(texts) == 1 and len(unit := texts.pop()) > 1 and is_unit(unit) else ""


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


def _width(path: Path, headings: list[str], data: list[TextRow], separator: str) -> int:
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
    if separator == "," and 0 < len(headings) < usual and _look_split(headings, data, usual):
        raise InputError(
            _(
                "{file}, line {line} has {cells} cells under {headings} headings: a decimal comma "
                "may have split a cell. Export it with decimal points, or with semicolons.",
                file=path,
                line=wider.line,
                cells=usual,
                headings=len(headings),
            )
        )
    return max(len(headings), usual)


def _look_split(headings: list[str], data: list[TextRow], width: int) -> bool:
    """Whether whole numbers are followed by bare digits, and a number has moved under a remark."""
    columns = list(zip(*(row.cells for row in data if len(row.cells) >= width), strict=False))
    if not all(map(cell.is_value, columns[len(headings) - 1])):
        return False
    return any(
        all(re.fullmatch(r"-?\d+", text) for text in whole)
        and all(map(str.isdigit, part))
        and (_REMARK.search(headings[-1].lower()) or any(re.match(r"0\d", text) for text in part))
        for whole, part in pairwise(columns[: len(headings)])
    )


def _decimal(data: list[TextRow], separator: str) -> cell.Decimal:
    if mark := cell.decimal_mark(text for row in data for text in row.cells[:200]):
        return mark
    # Under semicolons, a column in which every number has three digits after a comma has decimals.
    for column in zip(*(row.cells for row in data), strict=False):
        if separator != "," and all(re.fullmatch(r"-?\d+,\d{3}", text) for text in column):
            return ","
    return ""


class _Body:
    """The rows that hold data, known by the columns in which most rows have a value."""

    def __init__(self, rows: list[TextRow]) -> None:
        self._all = rows
        self._values = {
            row.line: frozenset(i for i, text in enumerate(row.cells) if cell.is_value(text))
            for row in rows
        }
        totals = Counter(row.cells[0] for row in rows if is_total(row.cells))
        self.has_totals = max(totals.values(), default=0) <= max(2, 0.4 * len(rows))
        patterns: Counter[frozenset[int]] = Counter()
        for row in reversed(rows):  # in a tie the later row wins, as titles come first
            if not (self.has_totals and is_total(row.cells)):
                patterns[self._values[row.line]] += len(self._values[row.line])
        self.value_columns = patterns.most_common(1)[0][0] if patterns else frozenset()
        self.rows = [row for row in rows if self._is_data(row)]
        typical = (row for row in self.rows if self._values[row.line] == self.value_columns)
        widths = Counter(filled_width(row.cells) for row in typical)
        self.width = widths.most_common(1)[0][0] if widths else 0

    def _is_data(self, row: TextRow) -> bool:
        values = self._values[row.line] & self.value_columns
        others = [row.cells[i] for i in self.value_columns - values if i < len(row.cells)]
        words = [text for text in others if not cell.is_blank(text)]
        return len(values) > len(words) and not known_names(words)

    def divide(self, *, marked: bool) -> tuple[TextRow | None, TextRow | None, list[TextRow]]:
        """The header, the row of units and the data. If `marked`, no settings are left above."""
        data_lines = {row.line for row in self.rows}
        best: tuple[int, TextRow, list[TextRow]] | None = None
        above: list[TextRow] = []
        seen = 0
        for row in self._all:
            if row.line not in data_lines:
                above.append(row)
                continue
            if header := self._best_header(above):
                known = min(known_names(header.cells), 2)
                # Titles and settings may look like data, but a real header has names we know.
                if (best is None and (known or not seen)) or (best and known > best[0]):
                    best = known, header, above
            above = []
            seen += filled_width(row.cells) >= self.width
            if seen > min(_MOST_ROWS_ABOVE_HEADER, len(self.rows) / 2) or (marked and seen > 1):
                break
        if best is None:
            return None, None, self._from_first_damaged(self.rows[0].line, 0)
        _count, header, above = best
        units = next((r for r in above if r != header and self._gives_units(r, header)), None)
        first = next(row.line for row in self.rows if row.line > header.line)
        return (
            header,
            units,
            self._from_first_damaged(first, max(header.line, (units or header).line)),
        )

    def _gives_units(self, row: TextRow, header: TextRow) -> bool:
        in_line = row.line > header.line or filled_width(row.cells) == filled_width(header.cells)
        return in_line and _is_unit_row(row.cells)

    def _from_first_damaged(self, first: int, header: int) -> list[TextRow]:
        """Damaged rows right under the header are data too, and must be counted as left out."""
        damaged = [r for r in self._all if 0 < header < r.line < first and self._values[r.line]]
        return damaged + [row for row in self.rows if row.line >= first]

    def _best_header(self, above: list[TextRow]) -> TextRow | None:
        least = max(min(2, self.width), (self.width + 1) // 2)
        wide = [row for row in above[-5:] if sum(map(bool, row.cells)) >= least]
        # "Points,601" is a setting, and "12.5,error" a damaged row.
        wide = [row for row in wide if not self._is_setting_or_damage(row)]
        named = [row for row in wide if not _is_unit_row(row.cells)] or wide
        return max(
            reversed(named),
            key=lambda row: (filled_width(row.cells) >= self.width, known_names(row.cells)),
            default=None,
        )

    def _is_setting_or_damage(self, row: TextRow) -> bool:
        values = [row.cells[index] for index in self._values[row.line]]
        if not values:
            return False
        return not known_names(row.cells) or (
            filled_width(row.cells) <= 2 and not parse_heading(0, row.cells[0]).suggests("time")
        )


def known_names(texts: Sequence[str]) -> int:
    columns = (parse_heading(0, text) for text in texts[:100] if text and not cell.is_value(text))
    return sum(column.is_known or bool(column.unit) for column in columns)


def _is_unit_row(cells: Sequence[str]) -> bool:
    filled = [text for text in cells if not cell.is_blank(text)]
    units = sum(is_unit(text) or text[0] + text[-1] in ("()", "[]") for text in filled)
    return units > 0 and units >= len(filled) / 2 and not any(map(cell.is_value, filled))


def _header_in_comment(
    above: Sequence[str], start: int, separator: str, body: _Body
) -> TextRow | None:
    for index in reversed(range(len(above))[-5:]):
        if is_comment(above[index]) and not re.search("[=:：]", above[index]):
            text = above[index].lstrip("#!/% \t")
            cells = _split_header(text, separator, body.width)
            fits = separator != SPACES or len(cells) == body.width
            if fits and filled_width(cells) >= max(body.width, 2) and known_names(cells):
                return TextRow(start + index + 1, cells)
    return None


def _fieldfox_header(above: Sequence[str], body: _Body) -> TextRow | None:
    """Such as "! DATA Freq,S21", among the settings."""
    for index, line in enumerate(above):
        names = [name.strip() for name in line.removeprefix("! DATA ").split(",")]
        if line.startswith("! DATA Freq") and filled_width(names) == body.width:
            return TextRow(index + 1, names)
    return None


def _headings_of(header: TextRow, lines: dict[int, str], separator: str, width: int) -> list[str]:
    if separator == SPACES and header.line in lines:
        return _split_header(lines[header.line].lstrip("#!/% \t"), separator, width)
    return header.cells[: filled_width(header.cells)]


def _split_header(line: str, separator: str, width: int) -> list[str]:
    """Between spaces, a heading may be several words: "Antenna Factor (dB/m)"."""
    words = split(line, separator)
    if separator != SPACES or len(words) <= width:
        return words
    if len(apart := re.split(r"\s{2,}|\t", line.strip())) == width:
        return apart
    for joins in (_is_one_name, _is_its_unit, _is_its_qualifier):
        index = 1
        while index < len(words) and len(words) > width:
            if joins(words[index - 1], words[index]):
                words[index - 1 : index + 1] = [f"{words[index - 1]} {words[index]}"]
            else:
                index += 1
    return words


def _is_its_unit(_before: str, word: str) -> bool:
    return word.startswith(("(", "[", "（")) or (len(word) > 1 and is_unit(word))


def _is_one_name(before: str, word: str) -> bool:
    return fold_name(before + word) in ("datetime", "日期时间", "fieldstrength", "signalstrength")


def _is_its_qualifier(before: str, word: str) -> bool:
    return not known_names([before]) and bool(known_names([word]))
