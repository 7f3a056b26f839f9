"""As much of VXI-11 and HiSLIP as it takes to reach a simulated instrument through VISA."""

import struct
import time

from drivetest.simulator.instruments.server import Device


class _Bridge(Device):
    def __init__(self, instrument):
        self._instrument = instrument
        super().__init__(instrument.scene)


class Vxi11(_Bridge):
    """The core channel: ONC RPC records (RFC 5531) with the procedures of VXI-11, B.6."""

    def serve(self, link):
        waiting = b""
        with link.makefile("rb") as stream:
            while mark := stream.read(4):
                call = stream.read(int.from_bytes(mark) & 0x7FFFFFFF)
                xid, procedure, arguments = call[:4], int.from_bytes(call[20:24]), call[40:]
                result = bytes(4)
                if procedure == 10:  # create_link
                    result = struct.pack(">4I", 0, 1, 0, 65536)
                elif procedure == 11:  # device_write
                    size = int.from_bytes(arguments[16:20])
                    waiting = self._instrument.answer(arguments[20 : 20 + size])
                    result = struct.pack(">2I", 0, size)
                elif procedure == 12 and not waiting:  # device_read, which times out
                    time.sleep(int.from_bytes(arguments[8:12]) / 1000)
                    result = struct.pack(">3I", 15, 0, 0)
                elif procedure == 12:
                    size = int.from_bytes(arguments[4:8])
                    data, waiting = waiting[:size], waiting[size:]
                    result = struct.pack(">3I", 0, 1 if waiting else 4, len(data))
                    result += data + bytes(-len(data) % 4)
                reply = xid + struct.pack(">5I", 1, 0, 0, 0, 0) + result
                link.sendall(struct.pack(">I", 0x80000000 | len(reply)) + reply)


class HiSlip(_Bridge):
    """IVI-6.1: both channels come to the same port."""

    def serve(self, link):
        head = struct.Struct(">2sBBIQ")
        with link.makefile("rb") as stream:
            while raw := stream.read(head.size):
                _prologue, kind, _control, parameter, size = head.unpack(raw)
                payload = stream.read(size)
                if kind == 7:  # DataEnd
                    if not (payload := self._instrument.answer(payload)):
                        continue
                elif kind == 0:  # Initialize: version 1.0, session 1
                    kind, parameter, payload = 1, 0x0100_0001, b""
                else:  # AsyncInitialize and AsyncMaximumMessageSize
                    kind, parameter = kind + 1, 0
                link.sendall(head.pack(b"HS", kind, 0, parameter, len(payload)) + payload)
