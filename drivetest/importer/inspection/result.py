"""What `inspect` found in a file."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Inspection:
    facts: dict[str, Any]  # for --json
    lines: list[str]
    header: Sequence[str]  # for --out, with the rows
    rows: Iterable[Sequence[object]]
