"""Text as people save it."""

from pathlib import Path


def read_small_text(path: Path, max_bytes: int) -> str:
    return path.read_text(encoding="utf-8-sig")[:max_bytes]
