"""--where: the rows of a table that the user asks for."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.formats.left_out import LeftOut
from drivetest.formats.tables.cells import clean, is_blank, split_number
from drivetest.formats.tables.columns import Column, pick
from drivetest.formats.tables.large import Batch, LargeTable, combinations, distinct, rows_above
from drivetest.importer.exporters import Exporter, with_keys
from drivetest.method.arrays import Bools

MAX_COMBINATIONS = 2_000_000
_LISTED = 5


def commonest(counts: Counter[str]) -> str:
    shown = [
        _("{value} ({count} rows)", value="".join(filter(str.isprintable, text[:40])), count=count)
        for text, count in counts.most_common(_LISTED)
    ]
    return ", ".join(shown) + " …" * (len(counts) > _LISTED)


def _comparable(text: str) -> str | float:
    """101 is 101.0, as a spreadsheet may save it; but long codes differ in their last digits."""
    number = split_number(text, ".") if len(text) < 16 and "e" not in text.lower() else None
    return number[0] if number and not number[1] else text.casefold()


class Selection:
    """A row must have one of the values that are given for each column."""

    def __init__(
        self, table: LargeTable, where: Sequence[tuple[str, str]], exporter: Exporter
    ) -> None:
        self._table = table
        self.wanted: dict[Column, list[str]] = {}
        for name, value in where:
            self.wanted.setdefault(pick(table.columns, name), []).append(clean(value))
        if exporter.rows:
            for column in with_keys(table.columns, exporter.rows[:1]):
                self.wanted.setdefault(column, [exporter.rows[1]])
        self.filled_down: list[Column] = []  # a blank cell in these means the value above
        self._above: dict[Column, bool] = {}

    def matches(self, batch: Batch, columns: Sequence[Column]) -> tuple[Bools, Bools]:
        """The rows that meet the conditions on `columns`; and those that may, as they are blank."""
        met, possible = np.ones(len(batch), dtype=bool), np.ones(len(batch), dtype=bool)
        for column in columns:
            texts, index = distinct(batch[column])
            wanted = set(map(_comparable, self.wanted[column]))
            found = np.array([_comparable(text) in wanted for text in texts])[index]
            blank = np.array([is_blank(text) for text in texts])[index]
            if column in self.filled_down:
                above = rows_above(blank)
                found = np.where(above >= 0, found[above], self._above.get(column, False))
                self._above[column], blank = bool(found[-1]), found
            met &= found
            possible &= found | blank
        return met, possible

    def census(
        self, columns: Sequence[Column], *, selected: bool = True
    ) -> Counter[tuple[str, ...]]:
        """How many rows have each combination of cells. It takes a pass through the file."""
        counts: Counter[tuple[str, ...]] = Counter()
        conditions = list(self.wanted) if selected else []
        for batch in self._table.batches((), [*columns, *conditions], left_out=LeftOut()):
            rows, index = combinations(batch, columns)
            found = np.bincount(index[self.matches(batch, conditions)[0]], minlength=len(rows))
            counts.update({cells: n for cells, n in zip(rows, found.tolist(), strict=True) if n})
            if len(counts) > MAX_COMBINATIONS:
                raise InputError(
                    _(
                        "{file} names more than {most} transmitters or channels. Split it.",
                        file=self._table.path,
                        most=MAX_COMBINATIONS,
                    )
                )
        self._above.clear()
        return counts

    def check(self) -> None:
        """Refuse a value that no row has."""
        if not self.wanted:
            return
        counts = self.census(list(self.wanted), selected=False)
        for at, (column, wanted) in enumerate(self.wanted.items()):
            values: Counter[str] = Counter()
            for cells, count in counts.items():
                values[cells[at]] += count
            held = set(map(_comparable, values))
            if absent := [value for value in wanted if _comparable(value) not in held]:
                raise InputError(
                    _(
                        '{file} has no row with "{value}" in column "{column}". It has {values}. '
                        "Choose among those with --where.",
                        file=self._table.path,
                        value=absent[0],
                        column=column.title,
                        values=commonest(values),
                    )
                )
