"""Cutting lines into cells, and telling the lines that carry no data."""

import csv
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from drivetest.formats.tables.cells import (
    clean,
    is_blank,
    is_moment,
    is_value,
    split_bound,
    split_number,
)
from drivetest.formats.tables.columns import fold_name, is_unit

SPACES = " "  # as a separator: any run of spaces and tabs
COMMENT_MARKS = ("#", "!", "//", "%")
MAX_LINES_IN_CELL = 8

_RULE = re.compile(r"[-=_*+~|:;,\s\"─—]*")
_TOTALS = re.compile(
    r"(grand|sub)?totals?|sum|summe|mean|average|avg|median|min(imum)?|max(imum)?|count|end|"
    r"endof(data|file|report)|[合总小共]计|平均值?|均值|中值|最[大小]值?"
)
_TIME_ENDING = re.compile(r"[AaPp][Mm]|UTC|GMT|Z|[-+]\d\d:\d\d")
_TOKEN = re.compile(r'"((?:[^"]|"")*)"(?=\s|$)|([^ \t]+)')


class TextRow(NamedTuple):
    line: int  # counted from 1
    cells: list[str]


def split(line: str, separator: str) -> list[str]:
    """The cells of one line, trimmed."""
    if separator == SPACES:
        return _split_at_spaces(line)
    cells = None
    if '"' in line:
        cells = _unquoted(line, separator, strict=False)
    return [cell.strip() for cell in cells or line.split(separator)]


def quoted(text: str) -> str:
    """As a cell between tabs."""
    text = " ".join(text.split())
    return '"' + text.replace('"', '""') + '"' if '"' in text else text


def _unquoted(text: str, separator: str, *, strict: bool) -> list[str] | None:
    try:
        return next(csv.reader([text], delimiter=separator, skipinitialspace=True, strict=strict))
    except csv.Error:
        return None


def _split_at_spaces(line: str) -> list[str]:
    """A time stays with its date, and a unit with its number."""
    if '"' in line:
        tokens = [inside.replace('""', '"') or bare for inside, bare in _TOKEN.findall(line)]
    else:
        tokens = line.split()
    cells: list[str] = []
    for token in tokens:
        if cells and _belongs_to(cells[-1], token):
            cells[-1] += " " + token
        else:
            cells.append(token)
    return cells


def _belongs_to(before: str, token: str) -> bool:
    if not before[-1:].isdigit():  # "< 20", "no signal"
        side, rest = split_bound(clean(before))
        if (side and not rest) or (before.isalpha() and is_blank(f"{before} {token}")):
            return True
    if ":" in token and ":" not in before:
        return is_moment(before) and is_moment(f"{before} {token}")
    if token[-1:].isdigit() and ":" not in token:
        return False
    if ":" in before:
        return bool(_TIME_ENDING.fullmatch(token))
    if token in ("N", "S", "E", "W"):
        return before[-1:] in tuple("0123456789°'\"′″")
    return (
        len(token) > 1 and is_unit(token) and bool(split_number(split_bound(clean(before))[1], "."))
    )


def joined_lines(lines: Sequence[str], separator: str, first: int) -> Iterator[tuple[int, str]]:
    """Numbered lines; those of a quoted cell with line breaks in it come as one."""
    index = 0
    while index < len(lines):
        line, count = lines[index], 1
        if separator != SPACES and line.count('"') % 2 and _is_open(line, separator):
            for more in range(2, MAX_LINES_IN_CELL + 1):
                whole = " ".join(lines[index : index + more])
                if not _is_open(whole, separator):
                    line, count = whole, more
                    break
        yield first + index, line
        index += count


def _is_open(text: str, separator: str) -> bool:
    return _unquoted(text, separator, strict=True) is None


def is_comment(line: str) -> bool:
    # A spreadsheet's "#N/A" and "#DIV/0!" are cells, and so is "#3".
    start = line.lstrip(' \t"')
    return start.startswith(COMMENT_MARKS) and not re.match(r"#(N/A|[A-Z/0]+[!?]|\d+[,;\t])", start)


def is_filler(line: str) -> bool:
    """Whether a line is empty, a rule, a row of empty cells or a comment."""
    return bool(_RULE.fullmatch(line)) or is_comment(line)


def setting_key(line: str, separator: str) -> str:
    """The letters of the name in a line such as "RBW;9000;Hz", "TRACE 2:" or "! DATA UNIT dB"."""
    name = re.sub(r"(?<=UNIT) .*", "", line[:200].lstrip('#!/% \t"'))
    return "".join(filter(str.isalpha, re.split(f"[=:：{re.escape(separator)}]", name)[0].lower()))


def is_total(cells: Sequence[str]) -> bool:
    """Whether a row sums up the others."""
    first = next(filter(None, cells), "")
    label = re.split(r"[:：(（]", first[:40])[0]
    if not label or label[0].isdigit() or not _TOTALS.fullmatch(fold_name(label)):
        return False
    return not any(":" in text and is_moment(text) for text in cells)  # a reading has a time


def filled_width(cells: Sequence[str]) -> int:
    """The number of cells up to the last that is not empty."""
    return next((index + 1 for index in range(len(cells) - 1, -1, -1) if cells[index]), 0)


def looks_cut(rows: Sequence[Sequence[str]]) -> bool:
    """Whether the last cell of the last row has fewer digits than in all the rows just above.

    Many whole files lack their last line end too, so that alone says nothing.
    """
    *above, last = (cells[-1] if cells else "" for cells in rows[-51:])
    above = [text for text in above if is_value(clean(text))]
    if len(above) < 5 or not last:
        return False
    shapes = [re.fullmatch(r"[-+]?(\d*)([.,]?\d*)", text) for text in [*above, last]]
    sizes = [(len(shape[1]), len(shape[2])) for shape in shapes if shape]
    if len(sizes) < len(shapes):  # times, or numbers with units or exponents
        lost_unit = last[-1].isdigit() and not any(text[-1].isdigit() for text in above)
        return lost_unit or (len(set(map(len, above))) == 1 and len(last) < len(above[0]))
    whole, decimals = sizes.pop()
    if decimals < min(size[1] for size in sizes):
        return True
    return not decimals and whole < min(size[0] for size in sizes)
