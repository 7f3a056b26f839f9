"""Filling a page's template, in the language in force, with everything escaped."""

from pathlib import Path

from jinja2 import Environment, StrictUndefined

from drivetest.common.language import _, language


def render(template: Path, **values: object) -> str:
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    source = environment.from_string(template.read_text(encoding="utf-8"))
    return source.render(_=_, lang="zh-CN" if language() == "zh" else "en", **values)


def map_words() -> dict[str, str]:
    """What the map script says."""
    return {"zoomIn": _("Zoom in"), "zoomOut": _("Zoom out"), "fit": _("Show everything")}
