"""Telling a table's header and units from its data, and from the titles above them."""

import re
from collections import Counter
from collections.abc import Sequence

from drivetest.formats.tables import cells as cell
from drivetest.formats.tables.columns import fold_name, is_unit, parse_heading
from drivetest.formats.tables.lines import (
    SPACES,
    Row,
    filled_width,
    is_comment,
    is_total,
    split,
)

_MOST_ROWS_ABOVE_HEADER = 60


class Body:
    """The rows that hold data, known by the columns in which most rows have a value."""

    def __init__(self, rows: list[Row]) -> None:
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

    def _is_data(self, row: Row) -> bool:
        values = self._values[row.line] & self.value_columns
        others = [row.cells[i] for i in self.value_columns - values if i < len(row.cells)]
        words = [text for text in others if not cell.is_blank(text)]
        return len(values) > len(words) and not known_names(words)

    def divide(self) -> tuple[Row | None, Row | None, list[Row]]:
        """The header, the row of units and the data."""
        data_lines = {row.line for row in self.rows}
        best: tuple[int, Row, list[Row]] | None = None
        above: list[Row] = []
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
            if seen > min(_MOST_ROWS_ABOVE_HEADER, len(self.rows) / 2) and row.line in data_lines:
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

    def _gives_units(self, row: Row, header: Row) -> bool:
        in_line = row.line > header.line or filled_width(row.cells) == filled_width(header.cells)
        return in_line and _is_unit_row(row.cells)

    def _from_first_damaged(self, first: int, header: int) -> list[Row]:
        """Damaged rows right under the header are data too, and must be counted as left out."""
        damaged = [r for r in self._all if 0 < header < r.line < first and self._values[r.line]]
        return damaged + [row for row in self.rows if row.line >= first]

    def _best_header(self, above: list[Row]) -> Row | None:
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

    def _is_setting_or_damage(self, row: Row) -> bool:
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


def header_in_comment(above: Sequence[str], start: int, separator: str, body: Body) -> Row | None:
    for index in reversed(range(len(above))[-5:]):
        if is_comment(above[index]) and not re.search("[=:：]", above[index]):
            text = above[index].lstrip("#!/% \t")
            cells = _split_header(text, separator, body.width)
            fits = separator != SPACES or len(cells) == body.width
            if fits and filled_width(cells) >= max(body.width, 2) and known_names(cells):
                return Row(start + index + 1, cells)
    return None


def headings_of(header: Row, lines: dict[int, str], separator: str, width: int) -> list[str]:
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


def aligned_units(units: list[str], headings: list[str], separator: str) -> list[str]:
    # Between spaces an empty cell cannot be seen, so a short row of units fits nowhere.
    return [] if separator == SPACES and len(units) != len(headings) else units
