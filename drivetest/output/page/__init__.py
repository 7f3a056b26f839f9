"""The parts of a report: one HTML file that needs no network. The live page shares its map."""

from pathlib import Path

from jinja2 import Environment, StrictUndefined

from drivetest.common.language import _, language

ASSETS = Path(__file__).parent / "assets"


def render(template: Path, **values: object) -> str:
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    source = environment.from_string(template.read_text(encoding="utf-8"))
    return source.render(_=_, lang="zh-CN" if language() == "zh" else "en", **values)


def map_words() -> dict[str, str]:
    """What the map script says."""
    return {"zoomIn": _("Zoom in"), "zoomOut": _("Zoom out"), "fit": _("Show everything")}


def asset(*names: str) -> str:
    """The text of these scripts or style sheets, one after another."""
    return "\n".join((ASSETS / name).read_text(encoding="utf-8") for name in names)
