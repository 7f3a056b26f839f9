"""An analysed run of points, as its report and record sheet read it."""

from collections.abc import Iterable
from datetime import datetime

import numpy as np

from drivetest.analysis.flags import explain
from drivetest.analysis.places import Row
from drivetest.common.language import _
from drivetest.common.message import Message
from drivetest.output.page.document import Page
from drivetest.output.page.maps import Map, graded
from drivetest.output.palette import NOTE, level_classes
from drivetest.output.text import local_time, time_span
from drivetest.procedures.point.analysis import channel_title, height_note, setups_in
from drivetest.store.folder import RunFolder
from drivetest.store.phrases import field_unit
from drivetest.store.summary import Summary
from drivetest.store.tables import read_table

MOST_CHARTED = 12  # points and frequencies with a section of their own


class PointResults:
    """`rows` has one for each point and frequency, with its `setup`."""

    def __init__(self, run: RunFolder, table: str) -> None:
        self.run, self.summary = run, _with_flags_last(run.summary())
        self.survey = self.summary.survey
        self.zone, self.unit = self.survey.zone, field_unit(self.summary.calibrated)
        self._setups = setups_in(self.summary)
        self.rows = self.table(table)
        self.frequencies_hz = list(dict.fromkeys(row["frequency_hz"] for row in self.rows))

    def table(self, name: str) -> list[Row]:
        rows: list[Row] = read_table(self.run.table_path(name)).to_pylist()
        for row in rows:
            row["setup"] = self._setups.get((row["frequency_hz"], row.get("point", "")))
        return rows

    def following(self, standard: str) -> list[Row]:
        return [row for row in self.rows if row["setup"].standard == standard]

    def clock(self, time: datetime | None) -> str:
        return local_time(time, self.zone)

    def span(self) -> str:
        """From the first reading to the last; empty where they have no time."""
        timed = [row for row in self.rows if row["start"]]
        if not timed:
            return ""
        return time_span(min(r["start"] for r in timed), max(r["end"] for r in timed), self.zone)

    def recorded(self, key: str) -> str:
        """What the surveys of all the runs say under [record]."""
        return distinct(getattr(row["setup"].record, key) for row in self.rows)

    def page(self, heading: str) -> Page:
        subtitle = " · ".join(filter(None, (self.recorded("place")[:200], self.span())))
        return Page(heading, self.summary, subtitle)

    def say_if_cut(self, page: Page) -> None:
        if len(self.rows) > MOST_CHARTED:
            page.prose(
                _(
                    "Only the first {shown} of {count} points and frequencies are shown in detail. "
                    "The record sheet and the exported tables hold them all.",
                    shown=MOST_CHARTED,
                    count=len(self.rows),
                ),
                small=True,
            )

    def map(self) -> Map:
        """The points, in a layer for each frequency, and the transmitter."""
        drawn = Map()
        for frequency_hz in self.frequencies_hz[:MOST_CHARTED]:
            rows = [row for row in self.rows if row["frequency_hz"] == frequency_hz]
            fields = column(rows, "field_dbuvm")
            classes = level_classes(fields, rows[0]["setup"].threshold_dbuvm)
            name = channel_title(rows[0]["setup"])
            drawn.points(
                f"{name}, {self.unit}",
                column(rows, "lon"),
                column(rows, "lat"),
                graded(classes, fields),
                hover={_("Point"): [row["point"] for row in rows], self.unit: fields},
                labels=[row["point"] or row["setup"].record.place[:40] for row in rows],
                size=14,
                visible=frequency_hz == self.frequencies_hz[0],
            )
        if (transmitter := self.survey.transmitter) and drawn.box:
            place = ([transmitter.lon], [transmitter.lat])
            drawn.points(
                _("Transmitter"), *place, NOTE, labels=[transmitter.name], shape="triangle"
            )
        return drawn


def column(rows: Iterable[Row], key: str) -> np.ndarray:
    """Numbers, with NaN for null."""
    return np.array([row[key] for row in rows], dtype=float)


def sentence(text: str) -> str:
    """A phrase with a capital and a full stop."""
    text = text[:1].upper() + text[1:]
    return text if text.endswith((".", "。")) else _("{phrase}.", phrase=text)


def standing(row: Row) -> str:
    """The height that a result stands for, and the doubts about it."""
    return sentence("; ".join(filter(None, (height_note(row["setup"]), explain(row["flags"])))))


def distinct(values: Iterable[object]) -> str:
    return "; ".join(dict.fromkeys(str(value) for value in values if value not in (None, "")))


def _with_flags_last(summary: Summary) -> Summary:
    """The points' quality flags may be thousands, so they come last and are cut short."""
    flagged = [message for message in summary.messages if message.id.startswith("flag.")]
    others = [message for message in summary.messages if not message.id.startswith("flag.")]
    if (count := len(flagged) - MOST_CHARTED) > 0:
        more = Message("flag.more", "… and {count} more: see the tables.", count=count)
        flagged[MOST_CHARTED:] = [more]
    return summary.model_copy(update={"messages": others + flagged})
