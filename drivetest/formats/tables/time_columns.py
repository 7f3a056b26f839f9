"""Which of a table's columns say when a row was taken."""

import re

import numpy as np

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.formats.local_time import NO_TIME
from drivetest.formats.tables.cells import is_moment
from drivetest.formats.tables.columns import Column, listing, pick, with_role
from drivetest.formats.tables.large import LargeTable
from drivetest.formats.tables.moments import SECOND_NS
from drivetest.formats.tables.times import TimeHints, TimeReader

# Two columns this close are one time for our purpose, such as a sender's and a receiver's.
_SAME_TIME_NS = 2 * SECOND_NS
_DURATIONS = re.compile("sweep|meas.*time|dwell|duration|zone|offset|uptime|扫描|驻留|时长")


def find_times(table: LargeTable, wanted: str | None, hints: TimeHints) -> TimeReader | None:
    """A reader for the column that the user names or the table suggests, if there is one."""
    if wanted and wanted.strip().lower() == "none":
        return None
    date, candidates = _candidates(table)
    if wanted:
        candidates = [pick(table.columns, wanted)]
    elif not candidates and date:
        candidates = [date]
    if not candidates:
        return None

    def reader(column: Column) -> TimeReader:
        return TimeReader(table, column, None if date == column else date, hints)

    whole = [c for c in candidates if not _is_rounded(table.sample(c))]
    readable = [c for c in whole if (reader(c).read(table.head) != NO_TIME).any()]
    if not readable:
        raise InputError(
            _(
                '{file}: "{value}" in column {column} cannot be read as a time. Write times like '
                "2024-06-15 10:15:00, or name another column with --time, or give --time none.",
                file=table.path,
                value=next(iter(table.sample(candidates[0])), "")[:60],
                column=candidates[0].title,
            )
        )
    # A full time says more than a time of day, and one with a zone more than one without.
    best = max(_rank(reader(column)) for column in readable)
    columns = [column for column in readable if _rank(reader(column)) == best]
    if best[0] and not _agree([reader(column) for column in columns], table):
        named = [column for column in columns if column.key in ("time", "时间")]
        if len(named) != 1:
            raise InputError(
                _(
                    "{file}: the columns {columns} give different times. Choose one with --time.",
                    file=table.path,
                    columns=listing(columns),
                )
            )
        columns = named
    return reader(columns[0])


def _is_rounded(sample: list[str]) -> bool:
    """Excel saves Unix milliseconds as 1.71842E+12, which is good to hours."""
    return all(re.fullmatch(r"\d[.,]\d{1,6}[eE]\+?(09|1\d)", text) for text in sample)


def _rank(reader: TimeReader) -> tuple[bool, bool, bool]:
    return reader.dated, reader.has_clock, not reader.zone_assumed


def _candidates(table: LargeTable) -> tuple[Column | None, list[Column]]:
    filled = [column for column in table.columns[:200] if table.sample(column)]
    dates = [c for c in with_role(filled, "date") if len(table.sample(c)[0]) > 2]  # not a bare day
    dates = [column for column in dates if table.holds_values(column)]
    named = [c for c in filled if c.suggests("time") and not _DURATIONS.search(c.key)]
    if named or dates:
        # Of "UTC date" and "UTC time", only the second is a time.
        only_dates = [c for c in dates if ":" not in table.sample(c)[0] and len(named) > 1]
        return next(iter(dates), None), [c for c in named if c not in only_dates]
    looking = [c for c in filled if all(map(is_moment, table.sample(c)[:10]))]
    clocks = [c for c in looking if ":" in table.sample(c)[0]]
    days = [c for c in looking if c not in clocks]
    return next(iter(days), None), clocks


def _agree(readers: list[TimeReader], table: LargeTable) -> bool:
    first, *others = (reader.read(table.head) for reader in readers)
    for other in others:
        both = (first != NO_TIME) & (other != NO_TIME)
        if not both.any() or np.median(abs(first[both] - other[both])) > _SAME_TIME_NS:
            return False
    return True
