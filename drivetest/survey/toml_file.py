"""Reading a TOML file, with a remedy for the usual slips."""

import re
import tomllib
from pathlib import Path
from typing import Any

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.formats.text import read_small_text

MAX_BYTES = 1_000_000


def read_toml(path: Path) -> tuple[dict[str, Any], str]:
    """A TOML file in whatever encoding an editor saved it: its content, and its text."""
    text = read_small_text(path, MAX_BYTES)
    try:
        return tomllib.loads(text), text
    except RecursionError:
        raise InputError(
            _("{file} is nested too deeply to be a settings file.", file=path)
        ) from None
    except ValueError as error:
        raise InputError(f"{path}: {error}. {_toml_remedy(text, str(error))}") from None


def _toml_remedy(text: str, complaint: str) -> str:
    lines = text.split("\n")
    number = re.search(r"line (\d+)", complaint)
    line = lines[min(int(number[1]), len(lines)) - 1] if number else lines[-1]
    if "\\" in line:
        return _(
            "A backslash in double quotes spoils this path. Put it in single quotes, or use /."
        )
    if re.search("[“”‘’＝，［］＂\u3000\xa0]", line):
        return _("The line has full-width or curly punctuation. Type plain ASCII quotes and signs.")
    if "twice" in complaint or "overwrite" in complaint:
        return _("It stands twice. Remove one; several channels are each headed [[channel]].")
    return _('Write each line as key = value, with text and units in quotes: height = "6 m".')
