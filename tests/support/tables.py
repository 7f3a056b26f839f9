"""Writing a table in the ways that people save it, and reading an imported run back."""

import gzip
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import reduce

import numpy as np

from drivetest.importer.source import is_reading
from drivetest.store.folder import RunFolder
from drivetest.store.streams import LEVELS
from tests.support.verbs import import_files

START = datetime(2024, 6, 15, 2, 15, tzinfo=UTC)  # 10:15 in Beijing
START_NS = 1_718_417_700 * 10**9


@dataclass(frozen=True)
class Dialect:
    encoding: str = "utf-8"
    separator: str = ","
    decimal: str = "."
    newline: str = "\n"
    case: str = "lower"
    quoted: bool = False
    above: tuple = ()
    between: tuple = ()
    below: tuple = ()
    trailing: bool = False
    packed: bool = False

    def write(self, path, header, rows):
        def cell(value):
            text = str(value).replace(".", self.decimal if isinstance(value, float) else ".")
            return f'"{text}"' if self.quoted or self.separator.strip() in set(text) else text

        def line(cells):
            return self.separator.join(map(cell, cells)) + self.separator * self.trailing

        body = [line(row) for row in rows]
        body[len(body) // 2 : len(body) // 2] = self.between
        names = [getattr(name, self.case)() for name in header]
        lines = [*self.above, *([line(names)] if names else []), *body, *self.below]
        text = "".join(each.replace("{}", self.separator) + self.newline for each in lines)
        content = text.encode(self.encoding)
        path.write_bytes(gzip.compress(content) if self.packed else content)
        return path


def saved(folder, text, name="file.csv"):
    path = folder / name
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return path


def drive_rows(count=12):
    """Time, latitude, longitude and level: north-east from Beijing's centre, a row a second."""
    return [
        (
            START + timedelta(seconds=n),
            round(39.9075 + n * 1e-4, 4),
            round(116.3913 + n * 2e-4, 4),
            -70.25 - n % 5,
        )
        for n in range(count)
    ]


def as_csv(header, rows):
    return header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)


def sentence(body):
    return f"${body}*{reduce(lambda total, c: total ^ ord(c), body, 0):02X}"


class Imported:
    """Imports files, with an antenna unless told otherwise, and holds what is in the run."""

    def __init__(self, *files, **flags):
        folder = files[0].parent
        self.path = flags.pop("out", None) or folder / f"run{len(list(folder.glob('run*')))}"
        self.result = import_files(files, self.path, **({"antenna_factor": 10} | flags))
        run = RunFolder(self.path)
        self.info = run.info
        with run.journal() as journal:
            self.levels, self.sweeps = journal.read(LEVELS), list(journal.sweeps())
            self.meanings = journal.labels()
        self.levels = self.levels[is_reading(self.levels["flags"])]

    def __getitem__(self, name):
        return self.levels[name].tolist()

    @property
    def seconds(self):
        return ((self.levels["time_ns"] - START_NS) / 1e9).tolist()

    @property
    def labels(self):
        return [self.meanings[number] for number in self.levels["label"]]

    @property
    def left_out(self):
        entries = self.result.as_json()["left_out"]
        return {entry["reason"]: (entry["count"], entry["first_lines"]) for entry in entries}

    def assert_is(self, rows, degrees=1e-9):
        _times, lat, lon, level = zip(*rows, strict=True)
        assert self.left_out.keys() <= {"total"}
        assert self.seconds == [(row[0] - START).total_seconds() for row in rows]
        np.testing.assert_allclose(self["lat"], lat, rtol=0, atol=degrees)
        np.testing.assert_allclose(self["lon"], lon, rtol=0, atol=degrees)
        assert self["reading"] == list(level)
