"""A date or a time of day as people write it."""

import re
from collections.abc import Iterable
from datetime import date
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.formats.tables.cells import MAX_VALUE_CHARACTERS

SECOND_NS = 1_000_000_000
DAY_NS = 86_400 * SECOND_NS
EXCEL_DAY_OF_1970 = 25_569
ORDERS = ("ymd", "dmy", "mdy")
YEARS = range(1970, 2200)

_MONTHS = (
    "jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec",
)  # fmt: skip
_ZONE = (
    r"(?: ?(?P<half>[AP])\.?M\.?)?"
    r"(?: ?(?P<name>[A-Z]{1,5}))?(?: ?(?P<offset>[-+]\d\d?(?::?\d\d)?))?"
)
_DATE = r"(?P<date>\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d{8})"
_FORMS = (
    re.compile(
        r"(?:(?P<date>.*?[^ ,T_-]|.*?[A-Z]T)(?:[ ,T_-]+|(?<=日)|(?=[上下])))??"
        r"(?P<noon>[上下]午)? ?"
        r"(?P<h>\d\d?)[:时](?P<m>\d\d?)(?:[:分](?P<s>\d\d?)(?:[.,:](?P<part>\d+))?秒?|分)?" + _ZONE
    ),
    # 2019.12.14_10.16.30, 20240615T101500Z
    re.compile(
        _DATE
        + r"[ T_-]?(?P<h>\d\d)[-._]?(?P<m>\d\d)(?:[-._]?(?P<s>\d\d)(?:[.,]?(?P<part>\d+))?)?"
        + _ZONE
    ),
)
_CTIME = re.compile(r"([A-Z]{3} [A-Z]{3} +\d\d?) (\d\d:\d\d:\d\d(?: [A-Z]+)?) (\d{4})")


class Moment(NamedTuple):
    date: str  # as written, since the order of its parts is a matter of the whole column
    clock_ns: int | None  # since midnight
    offset_s: int | None  # from UTC, where it is stated


@lru_cache(maxsize=1024)  # a table's first rows are judged several times
def split_moment(text: str) -> Moment | None:
    """A clean cell's date and time of day. Text with no time of day is taken for a date."""
    if not text or len(text) > MAX_VALUE_CHARACTERS:
        return None
    text = text.upper()
    if ctime := _CTIME.fullmatch(text):
        text = f"{ctime[1]} {ctime[3]} {ctime[2]}"
    match = next(filter(None, (form.fullmatch(text) for form in _FORMS)), None)
    if not match:
        return Moment(text, None, None)
    hour, minute, second = (int(match[name] or 0) for name in "hms")
    if half := match["half"] or {"上午": "A", "下午": "P"}.get(match.groupdict().get("noon") or ""):
        hour = hour % 12 + 12 * (half == "P")
    seconds = (hour * 60 + minute) * 60 + second
    if minute > 59 or second > 60 or seconds > 86_400:
        return None
    clock_ns = seconds * SECOND_NS + int((match["part"] or "").ljust(9, "0")[:9])
    offset_s = 0 if match["name"] in ("Z", "UTC", "GMT") else None
    if offset := match["offset"]:
        digits = offset[1:].replace(":", "")
        hours, minutes = (digits, "0") if len(digits) <= 2 else (digits[:-2], digits[-2:])
        offset_s = (int(hours) * 3600 + int(minutes) * 60) * (-1 if offset[0] == "-" else 1)
        if abs(offset_s) > 14 * 3600:
            return None
    return Moment(match["date"] or "", clock_ns, offset_s)


@lru_cache(maxsize=4096)
def readings_of(text: str) -> dict[str, int]:
    """The day since 1970 that a date is in each order of its parts that can hold."""
    text = text.upper()
    if re.fullmatch(r"\d{5}(\.0*)?", text):
        serial = int(text[:5]) - EXCEL_DAY_OF_1970
        return dict.fromkeys(ORDERS, serial) if 0 <= serial < 60_000 else {}
    parts = re.findall(r"[0-9]+", text)
    months = [
        _MONTHS.index(w[:3]) + 1 for w in re.findall("[a-z]+", text.lower()) if w[:3] in _MONTHS
    ]
    if len(parts) == 1 and len(parts[0]) in (6, 8):
        parts = [parts[0][:-4], parts[0][-4:-2], parts[0][-2:]]
    if months and len(parts) == 2:
        year, day = parts if len(parts[0]) == 4 else parts[::-1]
        return _in_every_order(year, str(months[0]), day)
    if len(parts) != 3 or months or ":" in text:
        return {}
    if len(parts[0]) == 4 or "年" in text:
        return _in_every_order(*parts)
    if re.fullmatch(r"\d\d?\. ?\d\d?\. ?(\d\d)?\d\d", text):  # with points, the day comes first
        return _in_every_order(*reversed(parts))
    days = {order: _day(*(parts[order.index(part)] for part in "ymd")) for order in ORDERS}
    return {order: day for order, day in days.items() if day is not None}


def only_day_ns(text: str) -> int | None:
    """The start of a date that can be read in one way only."""
    days = set(readings_of(text).values())
    return days.pop() * DAY_NS if len(days) == 1 else None


def _in_every_order(year: str, month: str, day: str) -> dict[str, int]:
    number = _day(year, month, day)
    return {} if number is None else dict.fromkeys(ORDERS, number)


def _day(year: str, month: str, day: str) -> int | None:
    if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
        return None
    full_year = int(year) + (len(year) == 2) * (1900 if int(year) >= 80 else 2000)
    try:
        days = (date(full_year, int(month), int(day)) - date(1970, 1, 1)).days
    except ValueError:
        return None
    return days if full_year in YEARS else None


def possible_orders(dates: Iterable[str]) -> list[str]:
    """The orders in which most of these dates can be read. Several only if they disagree."""
    readings = [readings_of(text) for text in dates]
    days = {order: tuple(found.get(order) for found in readings) for order in ORDERS}
    fewest_unread = min(found.count(None) for found in days.values())
    best = {found: order for order, found in days.items() if found.count(None) == fewest_unread}
    return list(best.values())


def unknown_order(path: Path, example: str, orders: Iterable[str]) -> InputError:
    return InputError(
        _(
            '{file}: the date "{date}" is ambiguous: is the day or the month first? '
            "Add --date-order with one of {orders}.",
            file=path,
            date=example,
            orders=", ".join(orders),
        )
    )
