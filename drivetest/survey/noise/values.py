"""Values of [noise] that hold everywhere, or are given for each frequency."""

import math
import re
import unicodedata
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any, Generic, NamedTuple, TypeVar

from pydantic import PlainSerializer, PlainValidator, TypeAdapter, ValidationInfo

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.common.quantities import FREQUENCY, format_frequency
from drivetest.method.levels import LEVEL_UNITS, find_level_unit
from drivetest.method.noise.rules import nearest_nominal_hz
from drivetest.survey.noise.curves import Response, Voltmeter, read_response, read_voltmeter
from drivetest.survey.values import File, parse_frequency_hz

Value = TypeVar("Value")
EVERYWHERE = 0


@dataclass(frozen=True)
class ByFrequency(Generic[Value]):
    """An entry also holds within ±10 % of its frequency, where the logger may have moved."""

    key: str
    values: dict[int, Value]

    def at(self, frequency_hz: int) -> Value:
        if EVERYWHERE in self.values:
            return self.values[EVERYWHERE]
        if nearest_hz := nearest_nominal_hz(frequency_hz, self.values):
            return self.values[nearest_hz]
        raise InputError(
            _(
                "{key} under [noise] has no entry within 10 % of {frequency}. Add one.",
                key=self.key,
                frequency=format_frequency(frequency_hz),
            )
        )


class Level(NamedTuple):
    value: float
    unit: str


def _level(written: object, _info: ValidationInfo) -> Level:
    text = unicodedata.normalize("NFKC", str(written)).replace("−", "-")
    match = re.fullmatch(r"\s*([-+]?\d+\.?\d*(?:e[-+]?\d+)?)\s*(.*)", text)
    unit = find_level_unit(match[2]) if match else None
    if match and unit and LEVEL_UNITS[unit].scale != "dB" and math.isfinite(float(match[1])):
        level = Level(float(match[1]), unit)
        if level.value > 0 or not LEVEL_UNITS[unit].per_decade:
            return level
    raise InputError(_('Write a level with its unit, like "6 dBuV" or "-101 dBm".'))


def _path(written: object, info: ValidationInfo) -> Path:
    return TypeAdapter(File).validate_python(written, context=info.context)


def _bandwidth(written: object, info: ValidationInfo) -> float | Response:
    if isinstance(written, dict):
        return TypeAdapter(Response).validate_python(written)
    if isinstance(written, str) and re.search(r"\.[a-zA-Z]\w{2,3}$", written.strip()):
        return read_response(_path(written, info))
    return FREQUENCY.positive(written)


def _voltmeter(written: object, info: ValidationInfo) -> Voltmeter:
    if isinstance(written, dict):
        return TypeAdapter(Voltmeter).validate_python(written)
    if not isinstance(written, str):
        raise InputError(_("Give the name of a file, in quotes."))
    return read_voltmeter(_path(written, info))


def _write(value: float | Level | Response | Voltmeter) -> object:
    if isinstance(value, Level):
        return f"{value.value!r} {value.unit}"
    return asdict(value) if isinstance(value, Response | Voltmeter) else FREQUENCY.write(value)


def _by_frequency(
    key: str, read: Callable[[object, ValidationInfo], Any]
) -> tuple[PlainValidator, PlainSerializer]:
    def validate(written: object, info: ValidationInfo) -> ByFrequency[Any]:
        # A table with a source is a curve in full, as run.json holds it.
        if not isinstance(written, dict) or not written or "source" in written:
            return ByFrequency(key, {EVERYWHERE: read(written, info)})
        return ByFrequency(key, {parse_frequency_hz(f): read(v, info) for f, v in written.items()})

    def serialize(given: ByFrequency[Any]) -> object:
        if EVERYWHERE in given.values:
            return _write(given.values[EVERYWHERE])
        return {FREQUENCY.write(f): _write(value) for f, value in given.values.items()}

    return PlainValidator(validate), PlainSerializer(serialize)


NoiseBandwidths = Annotated[ByFrequency[float | Response], *_by_frequency("bandwidth", _bandwidth)]
SelfNoises = Annotated[ByFrequency[Level], *_by_frequency("self_noise", _level)]
Voltmeters = Annotated[ByFrequency[Voltmeter], *_by_frequency("voltmeter", _voltmeter)]
