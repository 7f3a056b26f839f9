"""A table of a report, the same for the page and for the workbook."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from drivetest.output.text import number


class Cell(NamedTuple):
    """A figure that is text on the page, and a number with its format in the workbook."""

    text: str
    value: object
    number_format: str = ""

    @classmethod
    def of(cls, value: float | None, decimals: int) -> "Cell":
        return cls(number(value, decimals), value, f"{0:.{decimals}f}")


class Table(NamedTuple):
    """A cell is text, a number, a `Cell` or None. On a page, a float gets one decimal."""

    header: Sequence[str]
    rows: Iterable[Sequence[object]]
    title: str = ""

    @classmethod
    def of_columns(cls, columns: Mapping[str, Iterable[object]], title: str = "") -> "Table":
        return cls(list(columns), zip(*columns.values(), strict=True), title)
