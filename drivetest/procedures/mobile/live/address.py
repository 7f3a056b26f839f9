"""Where the live page listens, and the URLs that reach it."""

import errno
import re
import socket
import unicodedata
from typing import NamedTuple

import psutil

from drivetest.common.errors import InputError
from drivetest.common.language import _

LOOPBACK = "127.0.0.1"
_EVERY_INTERFACE = ("0.0.0.0", "::")
_WRITTEN = re.compile(r"(?:(?:\[([0-9A-Fa-f:.]+)\]|([A-Za-z0-9.-]{1,253})):)?([0-9]{1,5})")


class Address(NamedTuple):
    host: str | None  # None: loopback, with no token
    port: int  # 0: any free one


def parse_address(text: str) -> Address:
    """`[HOST:]PORT`"""
    match = _WRITTEN.fullmatch(unicodedata.normalize("NFKC", text).strip())
    if not match or int(match[3]) > 65535:
        raise InputError(
            _(
                'Cannot read "{text}". Write a port, like 8080, or this computer\'s address and '
                "a port, like 192.168.1.5:8080.",
                text=text[:80],
            )
        )
    return Address(match[1] or match[2], int(match[3]))


def listen(address: Address) -> socket.socket:
    host = address.host or LOOPBACK
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server(
            (host, address.port), family=family, dualstack_ipv6=host == "::"
        )
    except (OSError, TypeError, ValueError) as error:
        if getattr(error, "errno", None) in (errno.EADDRINUSE, errno.EACCES):
            message = _(
                "Port {port} is taken, or not allowed. Give --live another one.", port=address.port
            )
        else:
            message = _(
                "Cannot listen on {host}. Give --live one of this computer's own addresses, "
                "or 0.0.0.0 for all of them.",
                host=host,
            )
        raise InputError(message) from None


def page_urls(address: Address, token: str | None) -> list[str]:
    host = address.host or LOOPBACK
    hosts = _own_addresses() if host in _EVERY_INTERFACE else [host]
    query = f"?token={token}" if token else ""
    return [f"http://{f'[{h}]' if ':' in h else h}:{address.port}/{query}" for h in hosts]


def _own_addresses() -> list[str]:
    """From the system's list of interfaces: a vehicle has no network to ask."""

    up = {name for name, state in psutil.net_if_stats().items() if state.isup}
    found = [
        entry.address
        for name, entries in psutil.net_if_addrs().items()
        for entry in entries
        if name in up and entry.family == socket.AF_INET and not entry.address.startswith("127.")
    ]
    return found or [LOOPBACK]
