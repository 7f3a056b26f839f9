"""Changing some keys of a survey and leaving the others, in the form in which a run stores it.

Only channels and antennas need rules of their own. Any other table is changed key by key, and any
other list of tables is added to.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TypeGuard

from pydantic import JsonValue

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.common.quantities import FREQUENCY, format_frequency
from drivetest.survey.model import Survey
from drivetest.survey.validation import validate
from drivetest.survey.values import listed

Keys = dict[str, JsonValue]

UNSTATED = "—"
_MATCHED = ("channel", "antenna")
_INSTEAD_OF = {"factor": "gain", "gain": "factor"}


def stored(survey: Survey) -> Keys:
    return survey.model_dump(mode="json")


def changed(survey: Survey, changes: Keys, origin: str) -> Survey:
    """`changes` come from `checked_changes`."""
    return validate(Survey, _merged(stored(survey), changes), origin=origin)


def checked_changes(survey: Survey, written: Keys, path: Path, text: str) -> tuple[Keys, Survey]:
    """The keys written in the file `path`, with its tables in full, and the survey they give."""
    try:
        content = _merged(stored(survey), written, named_first=True)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    result = validate(Survey, content, origin=str(path), folder=path.parent, text=text)
    full = stored(result)
    changes: Keys = {}
    for name, value in written.items():
        if isinstance(tables := full[name], list):
            pairs = zip(listed(value), tables, strict=False)
            changes[name] = [_named(one, two) if name in _MATCHED else two for one, two in pairs]
        else:
            changes[name] = _named(value, tables)
    return changes, result


def _named(written: JsonValue, full: JsonValue) -> JsonValue:
    if isinstance(written, dict) and _is_table(full) and written.keys() <= full.keys():
        return {key: _named(value, full[key]) for key, value in written.items()}
    return full


def _is_table(value: JsonValue) -> TypeGuard[Keys]:
    """Of keys. A curve in full is one value."""
    return isinstance(value, dict) and "source" not in value


def _merged(old: Keys, new: Keys, *, named_first: bool = False) -> Keys:
    """`named_first` keeps the file's order, so that an error can name its line."""
    result = dict(old)
    for name, value in new.items():
        before, tables = old.get(name), listed(value)
        if not isinstance(before, list) or not all(isinstance(t, dict) for t in tables):
            result[name] = _over(before, value)
        elif name in _MATCHED:
            result[name] = _matched(name, before, tables, named_first=named_first)
        elif named_first or not tables:  # an empty list takes back those before
            result[name] = tables and [*tables, *before]
        else:
            result[name] = before + [table for table in tables if table not in before]
    return result


def _over(old: JsonValue, new: JsonValue) -> JsonValue:
    if _is_table(old) and _is_table(new):
        return old | {key: _over(old.get(key), value) for key, value in new.items()}
    return new


def _matched(
    name: str, before: list[JsonValue], tables: list[Keys], *, named_first: bool
) -> list[JsonValue]:
    # A key that was never stated leaves room for the default of a service.
    old: list[Keys] = [
        {key: value for key, value in table.items() if value is not None}
        for table in before
        if isinstance(table, dict)
    ]
    result: dict[int, JsonValue] = {}
    for number, table in enumerate(tables):
        if name == "channel":
            index = _channel(old, table)
        else:
            index = _antenna(old, table, number if len(tables) == len(old) else None)
        if index is None or index in result:  # the survey's own check finds one that stands twice
            result[len(old) + number] = table
        else:
            gone = {_INSTEAD_OF.get(key) for key in table}
            result[index] = _over({k: v for k, v in old[index].items() if k not in gone}, table)
    result |= {index: table for index, table in enumerate(old) if index not in result}
    return [result[index] for index in (result if named_first else sorted(result))]


def frequencies_hz(written: JsonValue) -> list[int]:
    """Of one frequency or a band. None for what cannot be read, which the survey's check names."""
    with suppress(InputError):
        return [round(FREQUENCY.parse(each)) for each in listed(written)]
    return []


def _channel(old: list[Keys], table: Keys) -> int | None:
    wanted = frequencies_hz(table.get("frequency"))
    return next((n for n, c in enumerate(old) if frequencies_hz(c["frequency"]) == wanted), None)


def _antenna(old: list[Keys], table: Keys, in_order: int | None) -> int | None:
    band_hz = frequencies_hz(table.get("band"))
    for same in (
        [n for n, a in enumerate(old) if band_hz and frequencies_hz(a.get("band")) == band_hz],
        [n for n, a in enumerate(old) if a.get("name") and a["name"] == table.get("name")],
    ):
        if len(same) == 1:
            return same[0]
    if in_order is not None or not old or (band_hz and table.keys() & _INSTEAD_OF):
        return in_order
    raise InputError(
        _("The run has several antennas. Give each [[antenna]] the name or the band that it has.")
    )


def values_by_key(content: Mapping[str, JsonValue], prefix: str = "") -> dict[str, JsonValue]:
    """Each stated value, under a key such as "channel (900 MHz).threshold"."""
    return dict(pair for name, value in content.items() for pair in _values(prefix + name, value))


def _values(key: str, value: JsonValue) -> Iterator[tuple[str, JsonValue]]:
    if _is_table(value):
        yield from values_by_key(value, f"{key}.").items()
    elif isinstance(value, list) and value and all(map(_is_table, value)):
        for number, table in enumerate(value, 1):
            label = f" {number}" if len(value) > 1 or key not in _MATCHED else ""
            if key == "channel" and isinstance(table, dict):
                label = f" ({format_frequency(frequencies_hz(table['frequency'])[0])})"
                table = {name: each for name, each in table.items() if name != "frequency"}
            yield from _values(key + label, table)
    elif value not in (None, "", []):
        yield key, value


def differences(old: Keys, new: Keys) -> list[tuple[str, str, str]]:
    """Between two results of `values_by_key`: each key, with its old and its new value as text."""
    return [
        (key, _text(old.get(key)), _text(new.get(key)))
        for key in new | old
        if old.get(key) != new.get(key)
    ]


def change_text(key: str, old: str, new: str) -> str:
    old, new = (_("not stated") if text == UNSTATED else text for text in (old, new))
    return f"{key} {old} → {new}"


def _text(value: JsonValue) -> str:
    if isinstance(value, list):
        return ", ".join(map(_text, value))
    if isinstance(value, dict):  # a curve
        numbers = value.get("value_db")
        if not isinstance(numbers, list):
            return str(value.get("source"))
        if not value["source"]:
            return _text(numbers)
        # A table may have been corrected under its old name.
        levels = [number for number in numbers if isinstance(number, float)] or [0.0]
        return f"{value['source']} ({min(levels):g} … {max(levels):g})"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str) and value.endswith(" Hz") and (found := frequencies_hz(value)):
        return format_frequency(found[0]) if found[0] >= 1000 else value
    return (
        UNSTATED if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)
    )
