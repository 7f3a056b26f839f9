"""How far a site survey has got, so that it can go on from the very part where it stopped."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any, Self

from drivetest.procedures.site.plan import Step
from drivetest.store.folder import RunFolder

_KEYS = ("round", "antenna", "polarisation", "azimuth", "sweep")


def sweep_label(round_number: int, step: Step, sweep: int) -> dict[str, Any]:
    """Rounds and sweeps count from 1, antennas from 0."""
    values = (round_number, step.antenna, step.polarisation, step.azimuth_deg, sweep)
    return {key: value for key, value in zip(_KEYS, values, strict=True) if value is not None}


def _key(label: dict[str, Any]) -> tuple[Any, ...]:
    return tuple(map(label.get, _KEYS))


@dataclass
class Progress:
    began_utc_s: dict[int, float] = field(default_factory=dict)  # by round
    _parts: Counter[tuple[Any, ...]] = field(default_factory=Counter)

    @classmethod
    def of(cls, run: RunFolder) -> Self:
        with run.journal() as journal:
            labels = journal.labels()
            return cls(
                {e.data["number"]: e.utc_s for e in journal.events() if e.kind == "round"},
                Counter(_key(labels[sweep.label]) for sweep in journal.sweeps()),
            )

    def parts_done(self, round_number: int, step: Step, sweep: int) -> int:
        return self._parts[_key(sweep_label(round_number, step, sweep))]

    def is_open(self, round_number: int, step: Step, sweeps: int) -> bool:
        done = (self.parts_done(round_number, step, sweep) for sweep in range(1, sweeps + 1))
        return min(done) < len(step.parts_hz)
