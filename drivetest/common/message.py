"""What a run stores for a reader: an id and its values, put into words in the reader's language."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache
from numbers import Integral, Real
from string import Formatter
from typing import NamedTuple, get_args

from drivetest.common.language import Language, _, catalogue_entries, language, use_language

Wordings = dict[Language, str]
FieldValue = str | int | float | Wordings

_SENTENCE_FIELDS = ("reason", "failure", "why")  # these hold a sentence of their own, never a name
_LONGEST = 2000


class Message:
    """`id` outlasts any rewording of `template`, and is its msgctxt in the catalogue.

    A value that needs translating is a `Message`, or a function that gives its words.
    """

    def __init__(self, id: str, template: str, /, **values: object) -> None:
        self.id, self._template = id, template
        self.values = {n: _in_both(v) if callable(v) else v for n, v in values.items()}

    def __str__(self) -> str:
        values = {
            n: v.get(language(), "?") if isinstance(v, dict) else v for n, v in self.values.items()
        }
        return _Filler().format(_(self._template), **values)

    def __repr__(self) -> str:
        return f"Message({self.id!r}, {str(self)!r})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Message) and repr(self) == repr(other)

    def __hash__(self) -> int:
        return hash(repr(self))

    def stored(self) -> dict[str, object]:
        """The template serves a reader that does not know the id."""
        values = {name: _plain(value) for name, value in self.values.items()}
        return {"id": self.id, "template": self._template, "values": values}

    @classmethod
    def from_stored(cls, id: str, template: str, values: Mapping[str, object]) -> "Message":
        """In today's wording, unless that needs a value that was not stored."""
        today = _templates_by_id().get(id, template)
        return cls(id, today if _fields(today) <= values.keys() else template, **values)

    @classmethod
    def from_sentence(cls, text: str) -> "Message":
        """For what is only known in words: release 1.0's warnings, and an error or a fault.

        What fits no message of the catalogue stays as it is.
        """
        for known in _known_wordings() if len(text) <= _LONGEST else ():
            if all(literal in text for literal, _name in known.parts):
                pattern = "".join(re.escape(text) + _pattern(name) for text, name in known.parts)
                if match := re.fullmatch(pattern, text, re.DOTALL):
                    names = (name for _literal, name in known.parts if name)
                    values = {
                        name: cls.from_sentence(value) if name in _SENTENCE_FIELDS else value
                        for name, value in zip(names, match.groups(), strict=True)
                    }
                    return cls.from_stored(known.id, known.english, values)
        return cls("", "{text}", text=text)


class _Filler(Formatter):
    """A stored template may come from anywhere, so it reaches nothing but its own values."""

    def get_field(
        self, field_name: str, args: object, kwargs: Mapping[str, object]
    ) -> tuple[object, str]:
        return kwargs.get(field_name, "?"), field_name

    def format_field(self, value: object, format_spec: str) -> str:
        if isinstance(value, Real) and not re.search(r"\d{3}", format_spec):
            with suppress(ValueError):
                return format(value, format_spec)
        return str(value)  # also a number that was read back from a sentence


def _pattern(field: str | None) -> str:
    """A sentence inside another may hold the punctuation that follows it."""
    return "" if not field else "(.*)" if field in _SENTENCE_FIELDS else "(.*?)"


def _in_both(words: object) -> Wordings:
    found: Wordings = {}
    for each in get_args(Language):
        with use_language(each):
            found[each] = str(words() if callable(words) else words)
    return found


def _plain(value: object) -> FieldValue:
    if isinstance(value, Message):
        return _in_both(value)
    if isinstance(value, Real):
        return int(value) if isinstance(value, Integral) else float(value)
    return value if isinstance(value, dict) else str(value)


def _fields(template: str) -> set[str]:
    return {name for _literal, name, _spec, _how in Formatter().parse(template) if name}


@cache
def _templates_by_id() -> dict[str, str]:
    return {e.msgctxt: e.msgid for e in catalogue_entries() if e.msgctxt and not e.obsolete}


class _KnownWording(NamedTuple):
    id: str
    english: str
    parts: list[tuple[str, str | None]]  # each literal, and the field after it


@cache
def _known_wordings() -> list[_KnownWording]:
    """Those of both languages, and the earlier ones too. The likeliest to be meant comes first."""

    def each() -> Iterator[_KnownWording]:
        for entry in catalogue_entries():
            for template in (entry.msgid, entry.msgstr):
                with suppress(ValueError):  # it has a brace that is no field
                    parts = [part[:2] for part in Formatter().parse(template)]
                    # A template of punctuation alone would fit any text.
                    if any(n in _SENTENCE_FIELDS or any(map(str.isalpha, t)) for t, n in parts):
                        yield _KnownWording(entry.msgctxt or "", entry.msgid, parts)

    def likelihood(known: _KnownWording) -> tuple[bool, int]:
        fixed = "".join(literal for literal, _name in known.parts)
        # A stored message may wrap a longer one, as its reason.
        return bool(known.id) and any(map(str.isalpha, fixed)), len(fixed)

    return sorted(each(), key=likelihood, reverse=True)
