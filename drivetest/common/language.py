"""English and Chinese messages, from the gettext catalogues in locale/."""

import locale
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from polib import POEntry

Language = Literal["en", "zh"]

CATALOGUES = Path(__file__).parent.parent / "locale" / "zh"
_chosen: ContextVar[Language | None] = ContextVar("language", default=None)


def language() -> Language:
    """The language in force: a chosen one, else DRIVETEST_LANG, else the system's."""
    if chosen := _chosen.get():
        return chosen
    names = ("DRIVETEST_LANG", "LC_ALL", "LC_MESSAGES", "LANG")
    name = next(filter(None, map(os.environ.get, names)), "")
    if not name and sys.platform == "win32":
        import ctypes

        name = locale.windows_locale.get(ctypes.windll.kernel32.GetUserDefaultUILanguage(), "")
    return "zh" if name.lower().startswith("zh") else "en"


@contextmanager
def use_language(chosen: Language | None) -> Iterator[None]:
    """Speak `chosen` inside the block. None leaves the language as it is."""
    token = _chosen.set(chosen or _chosen.get())
    try:
        yield
    finally:
        _chosen.reset(token)


@cache
def catalogue_entries() -> list["POEntry"]:
    import polib  # English seldom needs it

    return [entry for file in sorted(CATALOGUES.glob("*.po")) for entry in polib.pofile(str(file))]


@cache
def chinese_catalogue() -> dict[str, str]:
    return {entry.msgid: entry.msgstr for entry in catalogue_entries()}


def _(message: str, /, **values: object) -> str:
    """Translate `message`, then fill its {fields}. The values are never read as a format."""
    if language() == "zh":
        message = chinese_catalogue().get(message) or message
    return message.format(**values) if values else message


def N_(message: str) -> str:
    """Mark a message for the catalogue; `_` translates it where it is shown."""
    return message
