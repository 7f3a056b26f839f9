"""The parts of a report: one HTML file that needs no network. The live page shares its map."""

from pathlib import Path

ASSETS = Path(__file__).parent / "assets"


def asset(*names: str) -> str:
    """The text of these scripts or style sheets, one after another."""
    return "\n".join((ASSETS / name).read_text(encoding="utf-8") for name in names)
