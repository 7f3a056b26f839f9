"""The UDP datagrams of R&S monitoring receivers."""

import struct
from typing import NamedTuple

import numpy as np

MAGIC = 0x000EB200
FSCAN, MSCAN, CW = 101, 201, 801
END_OF_SWEEP = 2000  # with frequency 0; it is not 200 dBµV
HIGHEST_LEVEL = 1999

_HEAD = struct.Struct(">IHHHHIHHHBBI")
_LEVEL, _CHANNEL, _LOW, _HIGH = 0x1, 0x10000, 0x20000, 0x200000
_SWAP, _OPTIONAL = 1 << 29, 1 << 31
# One array for each flag that is set, in this order.
_ARRAYS = {_LEVEL: "i2", 0x2: "i4", 0x4: "i2", _CHANNEL: "u2", _LOW: "u4", _HIGH: "u4"}


class Item(NamedTuple):
    frequency_hz: int
    level_dbuv: float | None
    channel: int  # the memory place in a memory scan; -1 if it is not told


class Datagram(NamedTuple):
    sequence: int
    tag: int
    items: list[Item]  # empty under a tag that carries no levels


def parse(data: bytes) -> Datagram | None:
    """None for what cannot be understood for certain."""
    if len(data) < _HEAD.size:
        return None
    # The size field is left at 0 by some models.
    magic, _minor, _major, sequence, _, _size, tag, length, count, _, optional, flags = (
        _HEAD.unpack_from(data)
    )
    if magic != MAGIC or len(data) < 20 + length:
        return None
    if tag not in (FSCAN, MSCAN, CW):
        return Datagram(sequence, tag, [])
    if not flags & _LEVEL or flags & ~(sum(_ARRAYS) | _SWAP | _OPTIONAL):
        return None  # unknown arrays, or weak levels left out by the squelch
    order, at = "<" if flags & _SWAP else ">", _HEAD.size + optional
    arrays: dict[int, list[int]] = {}
    for flag, kind in _ARRAYS.items():
        if flags & flag:
            end = at + count * int(kind[1])
            if end > 20 + length:
                return None
            arrays[flag], at = np.frombuffer(data[at:end], order + kind).tolist(), end
    if _LOW not in arrays:
        if tag != CW or not flags & _OPTIONAL or not 8 <= optional <= length - 8:
            return None
        low, high = struct.unpack_from(f"{order}II", data, _HEAD.size)
        arrays |= {_LOW: [low] * count, _HIGH: [high] * count}
    return Datagram(sequence, tag, _items(arrays, count))


def _items(arrays: dict[int, list[int]], count: int) -> list[Item]:
    channels = arrays.get(_CHANNEL, [-1] * count)
    columns = arrays[_LEVEL], arrays[_LOW], arrays.get(_HIGH, [0] * count), channels
    return [
        Item(high << 32 | low, level / 10 if abs(level) <= HIGHEST_LEVEL else None, channel)
        for level, low, high, channel in zip(*columns, strict=True)
        if (level, low) != (END_OF_SWEEP, 0)
    ]
