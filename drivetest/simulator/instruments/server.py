"""A simulated instrument's port on loopback."""

import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from select import select
from typing import Self

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.simulator.instruments.scene import Scene

HOST = "127.0.0.1"
MAX_LINE_BYTES = 65_536


class Device:
    """An instrument that answers lines. Its settings outlive a connection."""

    line_end = b"\n"

    def __init__(self, scene: Scene) -> None:
        self.scene = scene
        self.lock = threading.RLock()
        self.restart()

    def restart(self) -> None:
        """Forget the settings, as after a cut in its power."""

    def answer(self, line: bytes) -> bytes:
        raise NotImplementedError

    def receiver_keys(self, port: int) -> dict[str, str | int | float]:
        """What a survey's [receiver] needs to reach it."""
        return {"kind": "scpi", "resource": f"TCPIP::{HOST}::{port}::SOCKET"}

    def serve(self, link: socket.socket) -> None:
        self.converse(lambda: link.recv(65_536), link.sendall)

    def converse(self, receive: Callable[[], bytes], send: Callable[[bytes], object]) -> None:
        """Answer until `receive` gives nothing."""
        rest = b""
        while part := receive():
            *lines, rest = (rest[-MAX_LINE_BYTES:] + part).split(self.line_end)
            for line in lines:
                with self.lock:
                    reply = self.answer(line)
                if reply:
                    send(reply)

    def switch_off(self) -> None:
        """End what it does on its own."""


class Server:
    def __init__(self, device: Device, port: int = 0) -> None:
        self.device = device
        try:
            self._listener = socket.create_server((HOST, port))
        except (OSError, OverflowError) as error:
            raise InputError(
                _(
                    "Cannot listen on port {port} ({reason}). Choose another.",
                    port=port,
                    reason=error,
                )
            ) from None
        self.port: int = self._listener.getsockname()[1]
        self._links: set[socket.socket] = set()
        self._off = threading.Event()
        threading.Thread(target=self._accept, daemon=True).start()

    @property
    def receiver_keys(self) -> dict[str, str | int | float]:
        return self.device.receiver_keys(self.port)

    def unplug(self) -> None:
        """Break the connections that are open."""
        for link in list(self._links):
            with suppress(OSError):
                link.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        self._off.set()
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        self.unplug()
        self.device.switch_off()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_exception: object) -> None:
        self.close()

    def _accept(self) -> None:
        with suppress(OSError, ValueError):  # the listener was closed
            while not self._off.is_set():
                if select([self._listener], [], [], 0.5)[0]:
                    link, _address = self._listener.accept()
                    self._links.add(link)
                    threading.Thread(target=self._serve, args=(link,), daemon=True).start()

    def _serve(self, link: socket.socket) -> None:
        with link, suppress(OSError):
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self.device.serve(link)
        self._links.discard(link)
