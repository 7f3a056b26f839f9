"""The columns that say where and how a level was taken: point, position, area, antenna."""

import re
import unicodedata
from collections.abc import Callable

import numpy as np

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.formats.tables.cells import clean, is_blank, split_number
from drivetest.formats.tables.columns import Column, fold_name, polarisation_of, with_role
from drivetest.formats.tables.large import Batch, distinct, rows_above
from drivetest.method.arrays import Ints
from drivetest.store.events import Label

MAX_LABELS = 200_000
MAX_NAME_CHARACTERS = 200
UNREADABLE = -1  # in place of a label's number


_COMPASS = (("n", "北"), ("ne", "东北"), ("e", "东"), ("se", "东南"), ("s", "南"), ("sw", "西南"),
            ("w", "西"), ("nw", "西北"))  # fmt: skip


def _as_written(text: str) -> str:
    """A name keeps its own signs, such as full-width brackets, but nothing that steers a screen."""
    return unicodedata.normalize("NFC", re.sub(r"[\s\x00-\x1f\x7f]+", " ", text)).strip()


def _name(text: str) -> str:
    return re.sub(r"^(\d+)[.,]0$", r"\1", text)[:MAX_NAME_CHARACTERS]  # Excel's 1.0 is 1


def _azimuth(text: str) -> Label | None:
    if number := split_number(text, "," if "," in text else "."):
        return {"azimuth": number[0] % 360} if number[1] in ("", "°", "度", "deg") else None
    named = (n for n, ways in enumerate(_COMPASS) if fold_name(text) in ways)
    return next((Label(azimuth=45.0 * n) for n in named), None)


def _height(text: str) -> Label | None:
    number = split_number(text, "," if "," in text else ".")
    is_height = number and number[0] > 0 and number[1] in ("", "m", "米")
    return {"height_m": number[0]} if number and is_height else None


# By role: what a cell adds to its row's label, or None if it cannot be read.
_READERS: dict[str, Callable[[str], Label | None]] = {
    "point": lambda text: {"point": _name(text)},
    "position": lambda text: {"position": _name(text)},
    "area": lambda text: {"area": _name(text)},
    "polarisation": lambda text: {"polarisation": p} if (p := polarisation_of(text)) else None,
    "azimuth": _azimuth,
    "height": _height,
}


def label_columns(columns: list[Column]) -> dict[str, Column]:
    """The first column for each role."""
    found: dict[str, Column] = {}
    for role in _READERS:
        free = [c for c in columns if c not in found.values() and not c.suggests("level")]
        if role == "height":
            free = [column for column in free if column.unit in ("", "m", "米")]
        if mine := with_role(free, role):
            found[role] = mine[0]
    return found


class Labels:
    """Numbers the different labels of a file, from 0."""

    def __init__(self, common: Label) -> None:
        self._common = common
        self._numbers: dict[tuple[tuple[str, object], ...], int] = {}
        self.listed: list[Label] = []

    def number(self, label: Label) -> int:
        key = tuple(label.items())
        if key not in self._numbers:
            if len(self.listed) >= MAX_LABELS:
                raise InputError(
                    _(
                        "The file names more than {most} different points, positions and "
                        "directions. Check those columns, or split it.",
                        most=MAX_LABELS,
                    )
                )
            self._numbers[key] = len(self.listed)
            self.listed.append(self._common | label)
        return self._numbers[key]


class LabelReader:
    """A name that is written only on the first row of its group holds for the rows below."""

    def __init__(
        self,
        columns: dict[str, Column],
        readers: dict[str, Callable[[str], Label | None]] | None = None,
        stated: Label | None = None,
    ) -> None:
        """`readers` are those of further roles. `stated` holds where a row says no other."""
        self.columns, self.stated = columns, stated or {}
        self._readers = _READERS | (readers or {})
        self._above: dict[str, Label | None] = {}

    def read(self, batch: Batch) -> tuple[list[Label | None], Ints]:
        """The different labels, None for an unreadable one, and each row's index into them."""
        labels: list[Label | None] = [self.stated]
        index = np.zeros(len(batch), dtype=np.int64)
        same_point = np.ones(len(batch), dtype=bool)
        for role, column in self.columns.items():
            is_name = role in ("point", "position", "area")
            texts, cells = distinct(batch[column], _as_written if is_name else clean)
            parts = [Label() if is_blank(text) else self._readers[role](text) for text in texts]
            # A new point starts afresh: it does not take the area of the point before.
            empty = np.array([not text for text in texts])[cells] & same_point
            if role != "position" and empty.any():
                parts.append(self._above.get(role, Label()))
                above = rows_above(empty)
                cells = np.where(above >= 0, cells[above], len(parts) - 1)
            self._above[role] = parts[cells[-1]]
            pairs, index = np.unique(index * len(parts) + cells, return_inverse=True)
            both = ((labels[pair // len(parts)], parts[pair % len(parts)]) for pair in pairs)
            labels = [None if old is None or new is None else old | new for old, new in both]
            if role == "point":
                points = point_numbers(labels)[index]
                same_point = np.diff(points, prepend=points[0]) == 0
        return labels, index


def point_numbers(labels: list[Label | None]) -> Ints:
    """The same number for labels of the same point."""
    names = [str(label.get("point") if label else None) for label in labels]
    return np.unique(names, return_inverse=True)[1]
