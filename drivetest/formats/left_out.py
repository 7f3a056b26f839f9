"""The rows of a file that were not taken, counted by reason."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from drivetest.common.language import N_, _
from drivetest.method.arrays import Bools, Ints

FIRST_LINES = 5
REASONS = {
    "cells": N_("wrong number of cells"),
    "total": N_("a row of totals"),
    "cut_off": N_("cut off"),
    "no_level": N_("no level"),
    "placeholder": N_("a placeholder for a missing level"),
    "no_time": N_("no time"),
    "no_position": N_("no position"),
    "zero_position": N_("position 0, 0"),
    "no_frequency": N_("no frequency"),
    "frequency_range": N_("frequency outside 9 kHz to 3 GHz"),
    "other_frequency": N_("another frequency"),
    "not_selected": N_("not among the rows asked for"),
    "other_transmitter": N_("another transmitter at the same moment"),
    "label": N_("unreadable polarisation, azimuth or height"),
    "outside_track": N_("before or after the track"),
    "track_gap": N_("in a gap of the track"),
    "no_checksum": N_("sentence with no checksum"),
    "bad_checksum": N_("sentence with a wrong checksum"),
    "unreadable": N_("unreadable sentence"),
    "estimated": N_("position estimated by the receiver"),
}

_NO_FAULTS = ("total", "other_frequency", "not_selected", "other_transmitter")


@dataclass
class LeftOut:
    counts: dict[str, int] = field(default_factory=dict)
    lines: dict[str, list[int]] = field(default_factory=dict)  # the first few

    @property
    def faulty(self) -> int:
        return sum(count for reason, count in self.counts.items() if reason not in _NO_FAULTS)

    def add(self, reason: str, lines: Sequence[int] | Ints, count: int | None = None) -> None:
        if count := len(lines) if count is None else count:
            self.counts[reason] = self.counts.get(reason, 0) + count
            known = {*self.lines.get(reason, ()), *map(int, lines[: 20 * FIRST_LINES])}
            self.lines[reason] = sorted(known)[:FIRST_LINES]

    def screen(
        self, lines: Ints, uncounted: Bools | None = None, /, **faults: Bools | None
    ) -> Bools:
        """Count each faulty row under its first fault, and say which rows have none."""
        keep = np.ones(len(lines), dtype=bool) if uncounted is None else ~uncounted
        for reason, faulty in faults.items():
            if faulty is not None and faulty.any():
                self.add(reason, lines[faulty & keep])
                keep &= ~faulty
        return keep

    def as_json(self) -> list[dict[str, Any]]:
        return [
            {"reason": reason, "count": count, "first_lines": self.lines[reason]}
            for reason, count in self.counts.items()
        ]

    def sentences(self) -> Iterator[str]:
        for reason, count in self.counts.items():
            text = _("{count} left out: {reason}", count=count, reason=_(REASONS[reason]))
            if lines := self.lines[reason]:
                shown = ", ".join(map(str, lines)) + (" …" if count > len(lines) else "")
                text += " " + _("(line {lines})", lines=shown)
            yield text
