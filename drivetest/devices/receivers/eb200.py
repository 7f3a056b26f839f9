"""R&S monitoring receivers, read through their UDP stream, or polled where that cannot be."""

import socket
import struct
import threading
import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from time import perf_counter
from typing import NamedTuple

import numpy as np

from drivetest.common.errors import DeviceError
from drivetest.common.language import _
from drivetest.devices.receiver import Instrument, Level, Receiver, TimedLevel, Trace
from drivetest.devices.receivers import detection, link, transcript
from drivetest.devices.receivers.count_clock import CountClock
from drivetest.devices.receivers.remote import RemoteReceiver
from drivetest.devices.receivers.scpi.driver import open_scpi
from drivetest.devices.receivers.scpi.session import Refused
from drivetest.survey.channel import Channel, Detector
from drivetest.survey.receiver import ReceiverSettings

MAGIC = 0x000EB200
FSCAN, MSCAN, CW = 101, 201, 801
END_OF_SWEEP = 2000  # with frequency 0; it is not 200 dBµV
HIGHEST_LEVEL = 1999

_HEAD = struct.Struct(">IHHHHIHHHBBI")
# The EM200, PR200 and ESMW: tag, count, length of the optional header, and flags.
_LONG_HEAD = struct.Struct(">16xH22xI4xII20x")
_LONG_TAGS_FROM, _LONG_TAG_ADDS = 5000, 10_000
_LEVEL, _CHANNEL, _LOW, _HIGH = 0x1, 0x10000, 0x20000, 0x200000
_SWAP, _OPTIONAL = 1 << 29, 1 << 31
# One array for each flag that is set, in this order.
_ARRAYS = {_LEVEL: "i2", 0x2: "i4", 0x4: "i2", _CHANNEL: "u2", _LOW: "u4", _HIGH: "u4"}
# The receiver has three places for addresses and never frees one. With the same port each time,
# a run that was cut off does not use one up.
UDP_PORT = 19_200
MOST_DATAGRAMS = 2000
SCPI_PORT = 5555
RECORDED_DATAGRAMS = 50
STATUS_S = 0.05  # levels are held until a status query, this often, has vouched for them
LARGEST_STEP_HZ = 1_000_000_000
TAG_NAMES = {CW: "CW", FSCAN: "FSC", MSCAN: "MSC"}


class DatagramItem(NamedTuple):
    frequency_hz: int
    level_dbuv: float | None
    channel: int  # the memory place in a memory scan; -1 if it is not told


class Datagram(NamedTuple):
    sequence: int
    tag: int
    items: list[DatagramItem]  # empty under a tag that carries no levels


def parse(data: bytes) -> Datagram | None:
    """None for what cannot be understood for certain."""
    if len(data) < _HEAD.size:
        return None
    # The size field is left at 0 by some models.
    magic, _minor, _major, sequence, _, _size, tag, length, count, _, optional, flags = (
        _HEAD.unpack_from(data)
    )
    order, start, stop = "<" if flags & _SWAP else ">", _HEAD.size, 20 + length
    if tag >= _LONG_TAGS_FROM and len(data) >= _LONG_HEAD.size:
        tag, count, optional, flags = _LONG_HEAD.unpack_from(data)
        # These send the low byte first unless asked to swap, which we never do.
        tag, order, start, stop = tag - _LONG_TAG_ADDS, "<", _LONG_HEAD.size, len(data)
    if magic != MAGIC or len(data) < stop:
        return None
    if tag not in (FSCAN, MSCAN, CW):
        return Datagram(sequence, tag, [])
    if not flags & _LEVEL or flags & ~(sum(_ARRAYS) | _SWAP | _OPTIONAL):
        return None  # unknown arrays, or weak levels left out by the squelch
    at = start + optional
    arrays: dict[int, list[int]] = {}
    for flag, kind in _ARRAYS.items():
        if flags & flag:
            end = at + count * int(kind[1])
            if end > stop:
                return None
            arrays[flag], at = np.frombuffer(data[at:end], order + kind).tolist(), end
    if _LOW not in arrays:
        if tag != CW or not flags & _OPTIONAL or not 8 <= optional <= stop - start:
            return None
        low, high = struct.unpack_from(f"{order}II", data, start)
        arrays |= {_LOW: [low] * count, _HIGH: [high] * count}
    return Datagram(sequence, tag, _items(arrays, count))


def _items(arrays: dict[int, list[int]], count: int) -> list[DatagramItem]:
    channels = arrays.get(_CHANNEL, [-1] * count)
    columns = arrays[_LEVEL], arrays[_LOW], arrays.get(_HIGH, [0] * count), channels
    return [
        DatagramItem(high << 32 | low, level / 10 if abs(level) <= HIGHEST_LEVEL else None, channel)
        for level, low, high, channel in zip(*columns, strict=True)
        if (level, low) != (END_OF_SWEEP, 0)
    ]


class UdpListener:
    """A thread notes when each datagram comes, whatever else the driver is waiting for."""

    def __init__(self, own_host: str, receiver_host: str) -> None:
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            self._socket.bind((own_host, UDP_PORT))
        except OSError:
            self._socket.bind((own_host, 0))
        self._socket.settimeout(0.2)
        self.port: int = self._socket.getsockname()[1]
        self._receiver_host = receiver_host
        self._arrived: deque[tuple[float, bytes]] = deque(maxlen=MOST_DATAGRAMS)
        self._closed = threading.Event()
        self.expect(0)
        threading.Thread(target=self._listen, daemon=True).start()

    def expect(self, tag: int) -> None:
        """Start afresh, with the datagrams of this tag."""
        self._arrived.clear()
        self._tag, self._clock, self._count, self._last_s = tag, CountClock(), 0, perf_counter()
        self._sequence: int | None = None

    def take(self) -> list[tuple[float, DatagramItem]]:
        """The items that have come, each with the middle of its measurement."""
        timed = []
        for _each in range(len(self._arrived)):
            arrived_s, data = self._arrived.popleft()
            datagram = parse(data)
            if datagram and self._is_new(datagram.sequence) and datagram.tag == self._tag:
                timed += self._timed(datagram.items, arrived_s)
        return timed

    def close(self) -> None:
        self._closed.set()
        self._socket.close()

    def _is_new(self, sequence: int) -> bool:
        ahead = 1 if self._sequence is None else (sequence - self._sequence) % 65_536
        if ahead == 0 or ahead > 65_536 - 100:  # a copy, or one that was overtaken
            return False
        if ahead > 1:
            self._clock.lost_count()
        self._sequence = sequence
        return True

    def _timed(
        self, items: list[DatagramItem], arrived_s: float
    ) -> list[tuple[float, DatagramItem]]:
        first, self._count = self._count, self._count + len(items)
        if not items or not self._clock.arrived(self._count, arrived_s):
            return []
        timed = [(self._clock.time_s(first + n + 0.5), item) for n, item in enumerate(items)]
        timed = [(t_s, item) for t_s, item in timed if t_s > self._last_s]
        self._last_s = timed[-1][0] if timed else self._last_s
        return timed

    def _listen(self) -> None:
        heard = 0
        while not self._closed.is_set():
            try:
                data, sender = self._socket.recvfrom(65_536)
            except OSError:
                continue
            if sender[0] == self._receiver_host:
                self._arrived.append((perf_counter(), data))
                if (heard := heard + 1) <= RECORDED_DATAGRAMS:
                    transcript.note("U", data)


def open_eb200(settings: ReceiverSettings, channels: Sequence[Channel]) -> Receiver:
    resource = settings.resource or f"TCPIP::{settings.host}::{settings.port or SCPI_PORT}::SOCKET"
    settings = settings.model_copy(update={"resource": resource})
    reason = ""
    if not link.socket_address(resource):
        reason = _("The stream needs a host, or a ::SOCKET resource.")
    elif channels and not scan_tag(channels, bool(settings.overwrite_memory)):
        reason = _(
            "To stream them, give the channels one detector, and either space them evenly with one "
            "bandwidth or let drivetest overwrite stored channels: overwrite_memory = true."
        )
    elif channels:
        remote = RemoteReceiver(Eb200Source, settings, channels)
        with link.closed_on_error(remote.close):
            if remote.streams():
                return remote
        reason = remote.instrument.cautions[-1]
        remote.close()
    polled = open_scpi(settings, channels)
    if reason:
        polled.cautions += [_("The receiver is polled, which is slower. {reason}", reason=reason)]
    return polled


def scan_tag(channels: Sequence[Channel], may_overwrite: bool) -> int | None:
    """How the receiver can visit these channels by itself, if it can."""
    if len(channels) == 1:
        return CW
    if len({detection.detector_of(channel) for channel in channels}) != 1:
        return None
    rising_hz = sorted(channel.frequency_hz for channel in channels)
    steps_hz = {high - low for low, high in pairwise(rising_hz)}
    bandwidths_hz = {detection.usual_bandwidths_hz(channel)[0] for channel in channels}
    if len(steps_hz) == len(bandwidths_hz) == 1 and 0 < min(steps_hz) <= LARGEST_STEP_HZ:
        return FSCAN
    return MSCAN if may_overwrite else None


class Eb200Source:
    def __init__(self, settings: ReceiverSettings) -> None:
        self._settings = settings
        self._scpi = open_scpi(settings, ())
        self._session = self._scpi.session
        assert isinstance(self._session.link, link.SocketLink)
        connection = self._session.link.socket
        try:
            own_host = connection.getsockname()[0]
            self._listener = UdpListener(own_host, connection.getpeername()[0])
        except OSError as error:
            self._scpi.close()
            raise link.cannot_open(self._session.link.name, error) from None
        self._address = f'"{own_host}",{self._listener.port}'
        self._channels: Sequence[Channel] = ()
        self._tag: int | None = None
        self._running, self._heard_s, self._turn = False, 0.0, 0
        self._overloaded = False

    @property
    def instrument(self) -> Instrument:
        instrument = self._scpi.instrument
        stream = {"stream": TAG_NAMES[self._tag]} if self._tag else {}
        return replace(instrument, settings=instrument.settings | stream)

    def configure(self, channels: Sequence[Channel]) -> None:
        self._stop()
        self._scpi.configure(channels)
        self._channels = channels
        # What a stored channel holds is known only for the models with one fixed pad.
        has_pad = "{attenuator_on" in (self._scpi.profile.attenuation or "{attenuator_on")
        self._tag = scan_tag(channels, bool(self._settings.overwrite_memory) and has_pad)

    def read(self, channel: int) -> Level | None:
        self._stop()
        return self._scpi.read(channel)

    def sweep(
        self, start_hz: float, stop_hz: float, bandwidth_hz: float, detector: Detector
    ) -> Trace:
        self._stop()
        return self._scpi.sweep(start_hz, stop_hz, bandwidth_hz, detector)

    def streams(self) -> bool:
        """Try the stream. If it fails, the instrument's last caution says why."""
        if not self._tag:
            self._scpi.cautions.append(_("The memory scan of this model is not supported."))
            return False
        try:
            self._start()
            while not any(item.frequency_hz in self._indices for _t, item in self._listener.take()):
                if time.perf_counter() > self._heard_s + self._patience_s:
                    self._scpi.cautions.append(
                        _(
                            "No datagram came to UDP port {port}. "
                            "Let drivetest through the firewall.",
                            port=self._listener.port,
                        )
                    )
                    return False
                time.sleep(0.01)
        except Refused as refused:
            remedy = _("If its list of addresses is full, send it TRAC:UDP:DEL ALL.")
            self._scpi.cautions.append(f"{refused} {remedy}")
            return False
        finally:
            self._stop()
        return True

    def pump(self) -> list[TimedLevel]:
        if not self._tag:
            return self._poll()
        if not self._running:
            self._start()
        time.sleep(STATUS_S)
        items = self._listener.take()
        # An overload that ended after the last query may have touched levels that came since.
        before, self._overloaded = self._overloaded, self._scpi.overloaded()
        overload, now_s = before or self._overloaded, time.perf_counter()
        levels = [
            TimedLevel(index, t_s, item.level_dbuv, overload)
            for t_s, item in items
            if (index := self._indices.get(item.frequency_hz)) is not None
            and item.level_dbuv is not None
            and (self._tag != MSCAN or item.channel == index)
        ]
        if any(item.frequency_hz in self._indices for _t_s, item in items):
            self._heard_s = now_s
        elif now_s > self._heard_s + self._patience_s:
            raise link.no_reply(self._session.link.name, self._patience_s)
        return levels

    def close(self) -> None:
        with suppress(DeviceError):
            if self._running:
                self._session.send(f"TRAC:UDP:DEL {self._address}")
        self._scpi.close()
        self._listener.close()

    @property
    def _patience_s(self) -> float:
        # The clock needs a few datagrams, and a scan may send one for each round.
        rounds_s = 6 * len(self._channels) * (self._scpi.measuring_s + 0.01)
        return (self._settings.timeout_s or detection.REPLY_S) + rounds_s

    def _start(self) -> None:
        tag, session = self._tag or CW, self._session
        self._scpi.configure(self._channels)
        self._indices = {channel.frequency_hz: n for n, channel in enumerate(self._channels)}
        self._running, self._overloaded = True, False
        flags = '"VOLT:AC","FREQ:RX","OPT"' + (',"CHAN"' if tag == MSCAN else "")
        session.command(
            [
                f"TRAC:UDP:TAG:ON {self._address},{TAG_NAMES[tag]}",
                f"TRAC:UDP:FLAG:ON {self._address},{flags}",
            ]
        )
        if tag != CW:
            session.command(["OUTP:SQU OFF"])
            if tag == FSCAN:
                self._set_frequency_scan()
            else:
                self._set_memory_scan()
            session.command(["INIT"])
        self._listener.expect(tag)
        self._heard_s = time.perf_counter()

    def _set_frequency_scan(self) -> None:
        first_hz, second_hz, *_rest = rising_hz = sorted(self._indices)
        limits = [f"FREQ:STAR {first_hz}", f"FREQ:STOP {rising_hz[-1]}"]
        self._session.set([*limits, f"SWE:STEP {second_hz - first_hz}"])
        self._session.command(["SWE:DWEL 0", "SWE:COUN INF", "FREQ:MODE SWE"])

    def _set_memory_scan(self) -> None:
        pad = int(bool(self._settings.attenuation_db))
        taken_hz = self._scpi.instrument.bandwidths_hz
        places = [
            f"MEM:CONT MEM{place},{channel.frequency_hz},0,FM,"
            f"{taken_hz.get(channel.frequency_hz, detection.usual_bandwidths_hz(channel)[0]):.0f},"
            f"(@1),{pad},OFF,OFF,OFF,ON"
            for place, channel in enumerate(self._channels)
        ]
        self._session.command([*places, "MSC:DWEL 0", "MSC:COUN INF", "FREQ:MODE MSC"])

    def _stop(self) -> None:
        if self._running:
            self._running = False
            self._session.send(f"TRAC:UDP:DEL {self._address}")
            self._session.errors()
            self._scpi.forget_setup()

    def _poll(self) -> list[TimedLevel]:
        """For channels that were configured later, and cannot be scanned."""
        if not self._channels:
            time.sleep(STATUS_S)
            return []
        self._turn = (self._turn + 1) % len(self._channels)
        level = self._scpi.read(self._turn)
        t_s = time.perf_counter() - self._scpi.measuring_s / 2
        return [TimedLevel(self._turn, t_s, *level)] if level else []
