"""A streaming receiver in a process of its own, so that its work never delays the trigger loop."""

import multiprocessing
import os
import queue
import signal
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any, Protocol

from drivetest.common.errors import DeviceError, DriveTestError
from drivetest.common.interrupt import sheltering
from drivetest.common.language import _
from drivetest.common.priority import punctual
from drivetest.devices.receiver import Instrument, Level, Receiver, TimedLevel, Trace
from drivetest.devices.receivers import transcript
from drivetest.devices.receivers.link import closed_on_error
from drivetest.survey.channel import Channel, Detector
from drivetest.survey.receiver import ReceiverSettings

CALL_S = 120.0  # a last resort: the driver keeps its own deadlines
CLOSE_S = 2.0
QUEUED_BATCHES = 200  # some ten seconds; beyond them, levels that nobody fetches are dropped


class StreamDriver(Receiver, Protocol):
    """The driver, as it runs in that process."""

    def streams(self) -> bool:
        """Whether levels really come as a stream."""

    def pump(self) -> list[TimedLevel]:
        """Wait a moment for the stream's next levels. The first call starts it."""


Opener = Callable[[ReceiverSettings], StreamDriver]


class RemoteReceiver:
    """`levels` starts the stream, and any other call stops it."""

    def __init__(
        self, opener: Opener, settings: ReceiverSettings, channels: Sequence[Channel]
    ) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        arguments = theirs, opener, settings, transcript.current()
        self._process = context.Process(target=_serve_recorded, args=arguments, daemon=True)
        self._streaming = False
        self._fault: DriveTestError | None = None
        self._call_s = CALL_S + 10 * (settings.timeout_s or 0)
        with sheltering():
            self._process.start()
        theirs.close()
        with closed_on_error(self.close):
            self.configure(channels)

    def configure(self, channels: Sequence[Channel]) -> None:
        self._call(self._call_s, "configure", list(channels))

    def read(self, channel: int) -> Level | None:
        level: Level | None = self._call(self._call_s, "read", channel)
        return level

    def sweep(
        self, start_hz: float, stop_hz: float, bandwidth_hz: float, detector: Detector
    ) -> Trace:
        trace: Trace = self._call(None, "sweep", start_hz, stop_hz, bandwidth_hz, detector)
        return trace

    def streams(self) -> bool:
        return bool(self._call(self._call_s, "streams"))

    def levels(self) -> list[TimedLevel]:
        found: list[TimedLevel] = []
        try:
            if not self._streaming:
                self._pipe.send(("pump", ()))
                self._streaming = True
            while self._pipe.poll():
                kind, content = self._pipe.recv()
                if kind == "error":
                    # Levels from before the fault are good; the next call tells of it.
                    self._fault = content
                    break
                found += map(TimedLevel._make, content)
        except (OSError, EOFError):
            self._fault = self._fault or _ended()
        if self._fault and not found:
            raise self._fault
        return found

    def close(self) -> None:
        with suppress(OSError):
            self._pipe.close()
        self._process.join(CLOSE_S)
        if self._process.is_alive():
            self._process.kill()
            self._process.join(CLOSE_S)

    def _call(self, timeout_s: float | None, method: str, *arguments: object) -> Any:
        self._streaming = False
        try:
            with suppress(OSError):  # if it has ended, its last word says why
                self._pipe.send((method, arguments))
            while self._pipe.poll(timeout_s):
                kind, content = self._pipe.recv()
                if kind == "error":
                    raise content
                if kind == "result":
                    self.instrument: Instrument = content[0]
                    return content[1]
        except (OSError, EOFError):
            pass
        raise _ended()


def _ended() -> DeviceError:
    return DeviceError(_("The process that reads the receiver has ended. Check the free memory."))


def _serve_recorded(
    pipe: Connection,
    opener: Opener,
    settings: ReceiverSettings,
    recording: transcript.Recording | None,
) -> None:
    with transcript.recorded(recording):
        _serve(pipe, opener, settings)


def _serve(pipe: Connection, opener: Opener, settings: ReceiverSettings) -> None:
    """Runs until the other end of the pipe closes, which it also does when the parent dies."""
    for name in ("SIGINT", "SIGBREAK"):  # a terminal signals the whole group
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    try:
        source = opener(settings)
    except DriveTestError as error:
        with suppress(OSError, EOFError):
            pipe.recv()
            pipe.send(("error", error))
        return
    outbox: queue.Queue[tuple[str, object]] = queue.Queue()
    threading.Thread(target=_deliver, args=(outbox, pipe), daemon=True).start()
    try:
        # Its data wait in buffers, and their arithmetic is too long for real time.
        with punctual(real_time=False), suppress(OSError, EOFError):
            while True:
                _obey(source, pipe, outbox)
    finally:
        source.close()


def _end_with_parent() -> None:
    """In the middle of a long sweep, nothing else would notice."""
    if parent := multiprocessing.parent_process():
        parent.join()
        time.sleep(CLOSE_S)
        os._exit(1)


def _obey(
    source: StreamDriver, pipe: Connection, outbox: "queue.Queue[tuple[str, object]]"
) -> None:
    method, arguments = pipe.recv()
    try:
        if method != "pump":
            result = getattr(source, method)(*arguments)
            outbox.put(("result", (source.instrument, result)))
        while method == "pump" and not pipe.poll():
            if (levels := source.pump()) and outbox.qsize() < QUEUED_BATCHES:
                outbox.put(("levels", [tuple(level) for level in levels]))
    except DriveTestError as error:
        outbox.put(("error", error))


def _deliver(outbox: "queue.Queue[tuple[str, object]]", pipe: Connection) -> None:
    with suppress(OSError):
        while True:
            pipe.send(outbox.get())
