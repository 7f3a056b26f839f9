"""What one cell holds: a number, perhaps with its unit; a coordinate; or nothing."""

import math
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from typing import Literal

from drivetest.common.errors import InputError
from drivetest.common.language import _

Decimal = Literal[".", ",", ""]  # a table's decimal mark; empty where its numbers do not tell

MAX_VALUE_CHARACTERS = 80
_SIGNS = str.maketrans("−–—‐‑‒’‘′”“″º˚", "------'''\"\"\"°°", "\u200b\u200e\u200f\ufeff")
_BLANK_WORDS = (
    "na n/a n.a. nan -nan +nan -nan(ind) null none nil inf -inf +inf infinity -infinity ? / \\ \\n "
    "#n/a #value! #div/0! #num! #ref! -1.#j 1.#j -1.#inf -1.#ind 无 空 缺 缺测 未测"
)
_BLANKS = frozenset(_BLANK_WORDS.split())
_NO_SIGNAL = re.compile(
    r"no[ _-]?(signal|sig|service|coverage|network|reception)|out of service|"
    r"[无没]有?(信号|服务|覆盖)|"
    r"無(信號|訊號|服務)|未检出|未收到"
)
_BOUND = re.compile(r"(<=?|[≤≦⩽]|[小低]于)|>=?|[≥≧⩾]|[大高]于")
_NUMBER = re.compile(r"([-+]?) ?([.,]?[0-9](?:[0-9.,]|[ '][0-9]{3}(?![0-9]))*)([eE][-+]?[0-9]+)?")
_UNIT = re.compile(r"[A-Za-zμ°%][A-Za-zμ/() ]{0,11}(?:-1)?|[千兆吉]?赫兹?|千?[米瓦]|度")
_GROUPED = {
    mark: re.compile(rf"[1-9][0-9]{{0,2}}(?:[{mark}][0-9]{{2,3}})*[{mark}][0-9]{{3}}")
    for mark in ".,"
}
_MOMENT = re.compile(
    r"(?:[A-Za-z]{3,9},? )?(?:\d{1,4} ?[-/.年] ?\d{1,2} ?[-/.月] ?\d{1,4}日?|\d{8}(?=[T_ -]\d)"
    r"|\d{1,2}[- ][A-Za-z]{3,9}[- ,]+\d{2,4}|[A-Za-z]{3,9}\.? \d{1,2}(?:st|nd|rd|th)?,? \d{4})"
    r"(?:,? ?[T_ -]?(?:[上下]午 ?)?\d{1,2}[-:.时]?\d\d(?:[-:.分]?\d\d(?:[.,:]\d+)?秒?)?分?)?"
    r"(?: ?[AaPp][Mm])?(?: ?[A-Z]{1,4})?(?: ?[-+]\d\d?:?\d{0,2})?"
    r"|[A-Za-z]{3} [A-Za-z]{3} +\d\d? [\d:]{8} (?:[A-Z]+ )?\d{4}"
    r"|(?:[上下]午 ?)?\d{1,2}:\d\d(?::\d\d(?:[.,:]\d+)?)?(?: ?[AaPp][Mm]|Z)?"
)
_HEMISPHERES = {"北纬": "N", "南纬": "S", "东经": "E", "西经": "W"}
_PART = r"([0-9]+(?:[.,][0-9]+)?)"
_ANGLE = re.compile(
    rf"([NSEW]?) ?([-+]?){_PART}(?: ?[°度:D ] ?"
    rf"(?:{_PART}(?: ?['分:M ] ?(?:{_PART} ?(?:\"|''|秒)?)?)?)?)?"
    r" ?([NSEW]?)"
)


def clean(cell: str) -> str:
    """A cell with ASCII digits and signs, less the wrapping that keeps it text in a spreadsheet."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell.translate(_SIGNS))
    cell = cell.strip()
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    return cell.strip("'") if cell.startswith("'") else cell


def is_blank(cell: str) -> bool:
    """Whether a clean cell is empty, or says that there is no value."""
    word = cell.lower()
    return not cell.strip("-*") or word in _BLANKS or bool(_NO_SIGNAL.fullmatch(word))


def split_bound(cell: str) -> tuple[int, str]:
    """−1 for a clean cell such as "<20", 1 for ">90", else 0; and the cell without that sign."""
    if match := _BOUND.match(cell):
        return -1 if match[1] else 1, cell[match.end() :].lstrip()
    return 0, cell


def is_moment(cell: str) -> bool:
    """Whether a clean cell looks like a date or a time of day."""
    return len(cell) <= MAX_VALUE_CHARACTERS and bool(_MOMENT.fullmatch(cell))


@lru_cache(maxsize=4096)  # a table's first rows are judged several times
def is_value(cell: str) -> bool:
    """Whether a clean cell holds a number, a time or a coordinate, as opposed to a name."""
    if len(cell) > MAX_VALUE_CHARACTERS:
        return False
    if split_number(split_bound(cell)[1], ".") or is_moment(cell):
        return True
    marked = re.search("[°度NSEW纬经]", cell) or cell.count(" ") == 2
    return bool(marked) and not re.fullmatch(r"[NSEW]\d+", cell) and degrees(cell) is not None


@lru_cache(maxsize=4096)
def split_number(cell: str, decimal: Decimal) -> tuple[float, str] | None:
    """The number in a clean cell and the unit after it, or None if it holds something else."""
    match = _NUMBER.match(cell) if len(cell) <= MAX_VALUE_CHARACTERS else None
    if not match:
        return None
    unit = cell[match.end() :].strip()
    digits = _plain_digits(match[2].replace(" ", "").replace("'", ""), decimal)
    if digits is None or (unit and not _UNIT.fullmatch(unit)):
        return None
    value = float(match[1] + digits + (match[3] or ""))
    return (value, unit) if math.isfinite(value) else None


def _plain_digits(digits: str, decimal: Decimal) -> str | None:
    """Digits with a decimal point and no marks between the thousands."""
    marks = [character for character in digits if character in ".,"]
    if not marks:
        return digits
    last = marks[-1]
    whole, _mark, fraction = digits.rpartition(last)
    if len(marks) == 1:
        if last == decimal or not _GROUPED[last].fullmatch(digits):
            return f"{whole}.{fraction}" if fraction or last == "." else None
        if decimal:
            return whole + fraction
        if last == ".":
            return digits
        raise InputError(
            _(
                'In "{value}" the comma may mark decimals or thousands. '
                "Save the numbers with a decimal point and no thousands mark.",
                value=digits,
            )
        )
    if _GROUPED[last].fullmatch(digits):
        return digits.replace(last, "")
    other = "," if last == "." else "."
    return f"{whole.replace(other, '')}.{fraction}" if _GROUPED[other].fullmatch(whole) else None


def decimal_mark(cells: Iterable[str]) -> Decimal:
    """The mark that these clean cells show beyond doubt. Where both occur, the commoner."""
    votes = {".": 0, ",": 0}
    for _side, cell in map(split_bound, cells):
        if (match := _NUMBER.match(cell)) and split_number(cell, "."):
            digits = match[2]
            last = next((character for character in reversed(digits) if character in ".,"), "")
            if last and not _GROUPED[last].fullmatch(digits):
                votes[last] += 1
            elif last and digits.count(last) > 1:
                votes["," if last == "." else "."] += 1
    if not any(votes.values()):
        return ""
    return "," if votes[","] > votes["."] else "."


def degrees(cell: str, hemispheres: str = "NSEW") -> float | None:
    """A clean cell's coordinate: 39.9075, 39°54'27"N, N39 54.45 or 北纬39度54分27秒."""
    if len(cell) > MAX_VALUE_CHARACTERS:
        return None
    for word, letter in _HEMISPHERES.items():
        cell = cell.replace(word, letter)
    # In 39d54m27s the s stands for seconds, not for south.
    cell = re.sub(r"(?<=m)( ?[0-9.,]+)s", r'\1"', cell)
    match = _ANGLE.fullmatch(cell.upper())
    if not match:
        return None
    before, sign, *parts, after = match.groups()
    whole, minutes, seconds = (float((part or "0").replace(",", ".")) for part in parts)
    side = before + after
    if len(side) > 1 or side not in hemispheres or minutes >= 60 or seconds > 60:
        return None
    if (parts[1] and whole % 1) or (parts[2] and minutes % 1):
        return None
    value = whole + minutes / 60 + seconds / 3600
    return -value if sign == "-" or side in ("S", "W") else value
