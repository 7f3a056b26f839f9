"""[gnss] and [odometer]: where the vehicle is, and how far it has gone."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, PlainSerializer, model_validator

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.common.quantities import DURATION
from drivetest.survey.values import AnyCase, File, Section


def _baud(written: object) -> object:
    if str(written).strip().lower() == "auto":
        return "auto"
    if not str(written).isdecimal() or not 50 <= int(str(written)) <= 4_000_000:
        raise InputError(_('Write a baud rate such as 115200, or "auto".'))
    return int(str(written))


Baud = Annotated[int | Literal["auto"], BeforeValidator(_baud)]
Latency = Annotated[
    float, Field(ge=0, le=2), BeforeValidator(DURATION.parse), PlainSerializer(DURATION.write)
]


class Gnss(Section):
    kind: Annotated[Literal["nmea", "gpsd", "replay"], AnyCase] = "nmea"
    port: str | int | None = None
    baud: Baud = "auto"
    host: str = "127.0.0.1"
    file: File | None = None
    # From an epoch to its first sentence. Only a PPS line could measure it.
    latency_s: Latency = Field(0.05, alias="latency")

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.kind == "nmea" and not isinstance(self.port, str):
            raise InputError(_('Add the serial port, such as port = "COM3".'))
        port = "1" if self.port is None else str(self.port)
        if self.kind == "gpsd" and not (port.isdecimal() and 0 < int(port) < 65536):
            raise InputError(_("gpsd's port is a number, such as port = 2947."))
        if self.kind == "replay" and self.file is None:
            raise InputError(_('Add the log to replay, such as file = "drive.nmea".'))
        return self


class Odometer(Section):
    kind: Annotated[Literal["counter", "obd"], AnyCase] = "counter"
    port: str
    baud: Baud = "auto"
    pulses_per_km: Annotated[float, Field(ge=500, le=1e7)] | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.kind == "counter" and self.pulses_per_km is None:
            raise InputError(_("Add the counter's scale, such as pulses_per_km = 4000."))
        return self
