"""The columns that say where and how a level was taken: point, position, area, antenna."""

import re
import unicodedata
from collections.abc import Callable
from typing import Any

import numpy as np

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.formats.tables.arrays import distinct, rows_above
from drivetest.formats.tables.cells import clean, is_blank, split_number
from drivetest.formats.tables.columns import Column, fold_name, with_role
from drivetest.formats.tables.large import Batch
from drivetest.method.arrays import Ints

MAX_LABELS = 200_000
MAX_NAME_CHARACTERS = 200
UNREADABLE = -1  # in place of a label's number

Label = dict[str, Any]

_POLARISATIONS = {
    "vertical": ("v", "ver", "vert", "vertical", "vertikal", "vpol", "垂直", "垂直极化"),
    "horizontal": ("h", "hor", "horz", "horiz", "horizontal", "hpol", "水平", "水平极化"),
}
_COMPASS = (("n", "北"), ("ne", "东北"), ("e", "东"), ("se", "东南"), ("s", "南"), ("sw", "西南"),
            ("w", "西"), ("nw", "西北"))  # fmt: skip
_BAD = object()


def polarisation_of(text: str) -> str | None:
    return next((name for name, ways in _POLARISATIONS.items() if fold_name(text) in ways), None)


def _as_written(text: str) -> str:
    """A name keeps its own signs, such as full-width brackets, but nothing that steers a screen."""
    return unicodedata.normalize("NFC", re.sub(r"[\s\x00-\x1f\x7f]+", " ", text)).strip()


def _name(text: str) -> object:
    return re.sub(r"^(\d+)[.,]0$", r"\1", text)[:MAX_NAME_CHARACTERS]  # Excel's 1.0 is 1


def _azimuth(text: str) -> object:
    if number := split_number(text, "," if "," in text else "."):
        return number[0] % 360 if number[1] in ("", "°", "度", "deg") else _BAD
    return next((45.0 * n for n, ways in enumerate(_COMPASS) if fold_name(text) in ways), _BAD)


def _height_m(text: str) -> object:
    number = split_number(text, "," if "," in text else ".")
    return number[0] if number and number[0] > 0 and number[1] in ("", "m", "米") else _BAD


# By role: the label's key, and how a cell is read.
_READERS: dict[str, tuple[str, Callable[[str], object]]] = {
    "point": ("point", _name),
    "position": ("position", _name),
    "area": ("area", _name),
    "polarisation": ("polarisation", lambda text: polarisation_of(text) or _BAD),
    "azimuth": ("azimuth", _azimuth),
    "height": ("height_m", _height_m),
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
        self._numbers: dict[tuple[tuple[str, Any], ...], int] = {}
        self.meanings: list[Label] = []

    def number(self, label: Label) -> int:
        key = tuple(label.items())
        if key not in self._numbers:
            if len(self.meanings) >= MAX_LABELS:
                raise InputError(
                    _(
                        "The file names more than {most} different points, positions and "
                        "directions. Check those columns, or split it.",
                        most=MAX_LABELS,
                    )
                )
            self._numbers[key] = len(self.meanings)
            self.meanings.append(self._common | label)
        return self._numbers[key]


class LabelReader:
    """A name that is written only on the first row of its group holds for the rows below."""

    def __init__(self, columns: dict[str, Column]) -> None:
        self.columns = columns
        self._above: dict[str, object] = {}

    def read(self, batch: Batch) -> tuple[list[Label | None], Ints]:
        """The different labels, None for an unreadable one, and each row's index into them."""
        labels: list[Label] = [{}]
        index = np.zeros(len(batch), dtype=np.int64)
        for role, column in self.columns.items():
            key, parse = _READERS[role]
            texts, cells = distinct(batch[column], _as_written if parse is _name else clean)
            values = [None if is_blank(text) else parse(text) for text in texts]
            empty = np.array([not text for text in texts])[cells]
            if role != "position" and empty.any():
                values.append(self._above.get(role))
                cells = self._filled(cells, empty, len(values) - 1, role, labels, index)
            self._above[role] = values[cells[-1]]
            pairs, index = np.unique(index * len(values) + cells, return_inverse=True)
            labels = [
                labels[old] | ({} if values[new] is None else {key: values[new]})
                for old, new in (divmod(pair, len(values)) for pair in pairs.tolist())
            ]
        return [None if _BAD in label.values() else label for label in labels], index

    def _filled(
        self,
        cells: Ints,
        empty: np.ndarray,
        carried: int,
        role: str,
        labels: list[Label],
        index: Ints,
    ) -> Ints:
        """A new point starts afresh: it does not take the area of the point before."""
        if role != "point" and "point" in self.columns:
            points = np.unique([str(label.get("point")) for label in labels], return_inverse=True)[
                1
            ]
            empty = empty & (np.diff(points[index], prepend=points[index[0]]) == 0)
        above = rows_above(empty)
        return np.where(above >= 0, cells[above], carried)
