"""A stored message, such as an analysis's warning, in the language of the page that shows it."""

import re
from functools import cache
from string import Formatter

from drivetest.common.language import Language, chinese_catalogue, language

_SENTENCE_FIELDS = ("reason", "failure")  # these hold a message of their own, and never a name
_LONGEST = 2000
_Parts = list[tuple[str, str | None]]  # a template: each literal, and the field after it


def restated(text: str) -> str:
    """What fits no message of the catalogue stays as it is."""
    for written, wanted in _templates(language()) if len(text) <= _LONGEST else ():
        if all(literal in text for literal, _name in written):
            pattern = "".join(re.escape(lit) + "(.*?)" * bool(name) for lit, name in written)
            if match := re.fullmatch(pattern, text, re.DOTALL):
                names = (name for _literal, name in written if name)
                values = {
                    name: restated(value) if name in _SENTENCE_FIELDS else value
                    for name, value in zip(names, match.groups(), strict=True)
                }
                return "".join(literal + values.get(name or "", "") for literal, name in wanted)
    return text


@cache
def _templates(into: Language) -> list[tuple[_Parts, _Parts]]:
    """The other language's with their twins, those with the most fixed text first."""
    pairs = [(_parts(en), _parts(zh)) for en, zh in chinese_catalogue().items() if zh]
    pairs = pairs if into == "zh" else [(zh, en) for en, zh in pairs]
    telling = (pair for pair in pairs if _is_telling(pair[0]))
    return sorted(telling, key=lambda pair: -sum(len(literal) for literal, _name in pair[0]))


def _parts(template: str) -> _Parts:
    try:
        return [(literal, name) for literal, name, _spec, _how in Formatter().parse(template)]
    except ValueError:
        return [(template, None)]


def _is_telling(parts: _Parts) -> bool:
    """A template of punctuation alone would fit any text."""
    return any(name in _SENTENCE_FIELDS or any(map(str.isalpha, lit)) for lit, name in parts)
