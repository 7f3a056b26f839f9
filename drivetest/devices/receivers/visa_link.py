"""VXI-11, HiSLIP, USB, GPIB and serial resources: a vendor's VISA if installed, else pyvisa-py."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from time import perf_counter

import pyvisa
from pyvisa.constants import StatusCode
from pyvisa.resources import MessageBasedResource, SerialInstrument

from drivetest.common.errors import DeviceError, InputError
from drivetest.common.language import _
from drivetest.devices.receivers import link
from drivetest.devices.receivers.transcript import note

_CHUNK_BYTES = 20_480
_SERIAL_CHUNK_BYTES = 256  # small, so that a trickle cannot hold a read far past its deadline

logging.getLogger("pyvisa").propagate = False  # its failures reach the user as our own messages


class VisaLink:
    def __init__(self, resource: str, baud: int | None) -> None:
        self.name, self.line_end = resource, b"\n"
        if "::" not in resource:
            raise _not_a_resource(resource)
        # VISA back ends raise whatever their transport raises, bare Exception included.
        try:
            opened = pyvisa.ResourceManager().open_resource(
                resource, open_timeout=round(link.CONNECT_S * 1000)
            )
        except Exception as error:
            if getattr(error, "error_code", None) == StatusCode.error_invalid_resource_name:
                raise _not_a_resource(resource) from None
            raise link.cannot_open(resource, " ".join(str(error).split())) from None
        if not isinstance(opened, MessageBasedResource):
            opened.close()
            raise _not_a_resource(resource)
        self._resource = opened
        self._serial = opened if isinstance(opened, SerialInstrument) else None
        if self._serial and baud:
            try:
                self._serial.baud_rate = baud
            except Exception as error:
                self.close()
                raise link.cannot_open(resource, error) from None

    def send(self, message: bytes) -> None:
        note(">", message)
        with self._faults(link.CONNECT_S):
            self._resource.timeout = link.CONNECT_S * 1000
            self._resource.write_raw(message)

    def receive(self, timeout_s: float) -> bytes:
        deadline_s, reply = perf_counter() + timeout_s, b""
        size = _SERIAL_CHUNK_BYTES if self._serial else _CHUNK_BYTES
        with self._faults(timeout_s):
            if self._serial and self._serial.read_termination != self.line_end.decode():
                self._serial.read_termination = self.line_end.decode()
            while (left_s := deadline_s - perf_counter()) > 0:
                self._resource.timeout = max(left_s * 1000, 1)
                part, status = self._resource.visalib.read(self._resource.session, size)
                note("<", part)
                reply += part
                if perf_counter() > deadline_s:  # not every back end keeps to its timeout
                    break
                # Other links than serial ones mark the end of a message themselves.
                # pyvisa-py calls every USB read whole, even one that only filled our buffer.
                full = status == StatusCode.success_max_count_read or len(part) >= size
                if reply.endswith(self.line_end) or not (self._serial or full):
                    return reply
                if len(reply) > link.MAX_REPLY_BYTES:
                    raise link.invalid_reply(self.name, reply)
        raise link.no_reply(self.name, timeout_s)

    def ask(self, message: bytes, timeout_s: float) -> bytes:
        with self._faults(timeout_s):
            while self._serial and (waiting := self._serial.bytes_in_buffer):
                if (unasked := self._serial.read_bytes(waiting)).strip():
                    raise link.invalid_reply(self.name, unasked)
        self.send(message)
        return self.receive(timeout_s)

    def close(self) -> None:
        with suppress(Exception):
            self._resource.close()

    @contextmanager
    def _faults(self, timeout_s: float) -> Iterator[None]:
        try:
            with warnings.catch_warnings(action="ignore", category=pyvisa.errors.VisaIOWarning):
                yield
        except DeviceError:
            raise
        except Exception as error:
            code = getattr(error, "error_code", None)
            if code == StatusCode.error_timeout or isinstance(error, TimeoutError):
                raise link.no_reply(self.name, timeout_s) from None
            raise link.lost(self.name, error) from None


def _not_a_resource(resource: str) -> InputError:
    return InputError(
        _(
            '"{resource}" is not a VISA resource. Write one like '
            '"TCPIP::192.168.1.20::5025::SOCKET", "TCPIP::192.168.1.20::INSTR" or, for COM3, '
            '"ASRL3::INSTR".',
            resource=resource,
        )
    )
