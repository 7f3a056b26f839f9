"""Simulated instruments that speak their real protocols on loopback, traps included."""

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.simulator.instruments import analysers
from drivetest.simulator.instruments.eb200 import Eb200, Em200
from drivetest.simulator.instruments.rtl_tcp import Dongle
from drivetest.simulator.instruments.scene import Scene
from drivetest.simulator.instruments.server import Device, Server
from drivetest.simulator.instruments.tinysa import SimulatedTinySa, TinySaUltra

__all__ = ["FAMILIES", "Scene", "Server", "simulate"]

FAMILIES: dict[str, type[Device]] = {
    "rs-eb200": Eb200,
    "rs-eb500": Em200,
    "rs-fsv": analysers.Fsv,
    "rs-fph": analysers.Fph,
    "keysight-x": analysers.XSeries,
    "keysight-fieldfox": analysers.FieldFox,
    "rigol-dsa800": analysers.Dsa800,
    "siglent-ssa3000x": analysers.Ssa3000x,
    "tinysa": SimulatedTinySa,
    "tinysa-ultra": TinySaUltra,
    "rtl_tcp": Dongle,
}


def simulate(family: str, scene: Scene, port: int = 0) -> Server:
    """Switch an instrument on. Port 0 is any free one. Use the server in a `with` block."""
    device = FAMILIES.get(family.lower())
    if device is None:
        raise InputError(
            _(
                'There is no simulated "{family}". Use one of {names}.',
                family=family,
                names=", ".join(FAMILIES),
            )
        )
    return Server(device(scene), port)
