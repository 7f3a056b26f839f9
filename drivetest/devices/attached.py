"""What is plugged into this computer. Nothing is sent to it, and no network is searched."""

import warnings
from contextlib import suppress
from typing import NamedTuple

from serial.tools.list_ports import comports

from drivetest.common.language import _

_RTL_SDR = {(0x0BDA, 0x2832), (0x0BDA, 0x2838)}
_TINYSA = (0x0483, 0x5740)  # the NanoVNA has the same
_U_BLOX = 0x1546


class Attached(NamedTuple):
    name: str  # as a survey writes it
    description: str


def serial_ports() -> list[Attached]:
    found = []
    for port in sorted(comports()):
        guess = _("perhaps a tinySA") if (port.vid, port.pid) == _TINYSA else ""
        if port.vid == _U_BLOX:
            guess = _("a u-blox GNSS receiver")
        parts = [port.description if port.description != "n/a" else "", guess]
        found.append(Attached(port.device, ", ".join(filter(None, parts))))
    return found


def usb_instruments() -> list[Attached]:
    """USB back ends are optional, and each fails in its own way where its library is missing."""
    resources: list[str] = []
    dongles = 0
    with warnings.catch_warnings(action="ignore"):
        with suppress(Exception):
            resources = _usb_resources()
        with suppress(Exception):
            import usb.core

            devices = usb.core.find(find_all=True)
            dongles = sum((device.idVendor, device.idProduct) in _RTL_SDR for device in devices)
    return [
        *(Attached(resource, 'kind = "scpi"') for resource in resources),
        *[Attached("RTL-SDR", _('start rtl_tcp, then use kind = "rtl_tcp"'))] * dongles,
    ]


def _usb_resources() -> list[str]:
    import pyvisa

    manager = pyvisa.ResourceManager()
    if manager.visalib.library_path != "py":
        return list(manager.list_resources("USB?*INSTR"))
    # pyvisa-py's own listing would broadcast on every network.
    from pyvisa_py.usb import USBInstrSession

    return list(USBInstrSession.list_resources())
