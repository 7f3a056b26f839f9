"""The logo of [record], as an address that holds the picture itself."""

import base64
import io
import logging
from pathlib import Path

from PIL import Image, ImageOps

from drivetest.common.language import _

MAX_MEGABYTES, MAX_MEGAPIXELS = 10, 40
_FORMATS = ("PNG", "JPEG", "GIF", "BMP", "WEBP")
_SIZE = (720, 240)  # sharp on paper


def logo_url(path: Path | None) -> str | None:
    """A file that cannot be used gives a warning, and a report without a logo."""
    if path is None:
        return None
    try:
        return "data:image/png;base64," + base64.b64encode(_as_png(path)).decode()
    except FileNotFoundError:
        reason = _("{file} does not exist. Check the path.", file=path)
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError):
        reason = _(
            "{file} is not a whole PNG or JPEG picture of at most {size} MB and {pixels} million "
            "pixels. Save it as one.",
            file=path,
            size=MAX_MEGABYTES,
            pixels=MAX_MEGAPIXELS,
        )
    logging.getLogger(__name__).warning(_("The report has no logo: {reason}", reason=reason))
    return None


def _as_png(path: Path) -> bytes:
    if path.stat().st_size > MAX_MEGABYTES * 1e6 or not path.is_file():
        raise ValueError
    with Image.open(path, formats=_FORMATS) as picture:
        if picture.width * picture.height > MAX_MEGAPIXELS * 1e6:
            raise ValueError
        upright = (ImageOps.exif_transpose(picture) or picture).convert("RGBA")
    upright.thumbnail(_SIZE)
    upright.save(content := io.BytesIO(), "PNG")
    return content.getvalue()
