"""The pictures of a KMZ: the map, the legend, and a dot."""

import io
import textwrap
from contextlib import suppress
from functools import cache

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from drivetest.output import palette
from drivetest.output.export.layers import Layer, Legend
from drivetest.output.export.raster import Cells, Pixels

Font = ImageFont.FreeTypeFont | ImageFont.ImageFont

_OVERLAY_ALPHA = 190
_SIZE, _LINE, _MARGIN = 14, 20, 10
_WRAP = 34
# Those with Chinese first: of Windows, macOS and Linux.
_FONTS = (
    "msyh.ttc", "simsun.ttc", "PingFang.ttc", "Hiragino Sans GB.ttc", "NotoSansCJK-Regular.ttc",
    "wqy-microhei.ttc", "wqy-zenhei.ttc", "arial.ttf", "DejaVuSans.ttf",
)  # fmt: skip
_PLAIN_SIGNS = str.maketrans({"≥": ">=", "–": "to", "−": "-", "µ": "u"})


def overlay_png(layer: Layer, legend: Legend, pixels: Pixels) -> bytes:
    """One channel's cells in their classes' colours, fading where the data end."""
    colours = np.array([palette.rgb(colour) for colour in legend.classes.colours])
    rgb = colours[legend.classes.index(layer.numbers(legend.column))]
    rgba = np.column_stack([rgb, layer.numbers("opacity") * _OVERLAY_ALPHA])
    rgba = np.vstack([rgba, (255, 255, 255, 0)]).astype(np.uint8)
    cells = Cells(layer)
    picture = np.tile(rgba[-1], (pixels.height, pixels.width, 1))
    for window in pixels.tiles(layer):
        picture[window.toslices()] = rgba[cells.rows(pixels.keys(window))]
    return _png(Image.fromarray(picture))


def legend_png(sections: list[tuple[str, list[tuple[str, str]]]], footnote: str) -> bytes:
    """Each section is a heading, and its colours with their labels."""
    font = _font()
    rows = [
        row
        for heading, entries in sections
        for row in (*(("", line) for line in _wrapped(heading)), *entries, ("", ""))
    ] + [("", line) for line in _wrapped(footnote)]
    if font is None:  # Pillow's own has few signs
        font = ImageFont.load_default(_SIZE)
        rows = [(colour, text.translate(_PLAIN_SIGNS)) for colour, text in rows]
    width = max(font.getlength(text) + (2 * _LINE if colour else 0) for colour, text in rows)
    size = (int(width) + 2 * _MARGIN, len(rows) * _LINE + 2 * _MARGIN)
    picture = Image.new("RGB", size, "white")
    draw = ImageDraw.Draw(picture)
    for number, (colour, text) in enumerate(rows):
        top = _MARGIN + number * _LINE
        if colour:
            draw.rectangle((_MARGIN, top + 2, _MARGIN + 28, top + _LINE - 2), colour)
        draw.text((_MARGIN + (2 * _LINE if colour else 0), top), text, "black", font)
    return _png(picture)


@cache
def dot_png() -> bytes:
    """A white disc for styles to tint. Google Earth's own icons come from a network."""
    picture = Image.new("RGBA", (32, 32))
    ImageDraw.Draw(picture).ellipse((1, 1, 30, 30), "white", "black", 2)
    return _png(picture)


def _wrapped(text: str) -> list[str]:
    wide = any(letter >= "\u2e80" for letter in text)
    lines = text.replace("; ", "\n").splitlines()
    return [
        part for line in lines for part in textwrap.wrap(line, _WRAP * 2 // 3 if wide else _WRAP)
    ]


@cache
def _font() -> Font | None:
    for name in _FONTS:
        with suppress(OSError):
            return ImageFont.truetype(name, _SIZE)
    return None


def _png(picture: Image.Image) -> bytes:
    content = io.BytesIO()
    picture.save(content, "PNG")
    return content.getvalue()
