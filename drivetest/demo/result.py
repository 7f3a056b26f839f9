"""What a demo leaves behind."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class DemoResult:
    lines: list[str]  # the summary
    files: list[Path]  # what to open
