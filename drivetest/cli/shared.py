"""What the commands have in common: --json, and flags that carry a unit."""

import json
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, Any, TypeVar

import typer

from drivetest.common.errors import InputError
from drivetest.common.language import _

Value = TypeVar("Value")

AsJson = Annotated[bool, typer.Option("--json", help=_("Print one JSON object instead of text."))]


def flag_value(flag: str, written: str | None, parse: Callable[[str], Value]) -> Value | None:
    """Parse a flag's text, naming the flag if it is bad."""
    try:
        return None if written is None else parse(written)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None


def show(as_json: bool, result: Mapping[str, Any], lines: Iterable[str]) -> None:
    """Print a command's result on stdout."""
    print(json.dumps(_finite(result), default=str) if as_json else "\n".join(lines))


def _finite(value: Any) -> Any:
    """JSON has no NaN, so that becomes null."""
    if isinstance(value, Mapping):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    if hasattr(value, "tolist"):
        return _finite(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value
