"""Sweeps of a SCPI instrument, as its profile's [sweep] describes them."""

import numpy as np

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.common.quantities import format_frequency
from drivetest.devices.receiver import Trace
from drivetest.devices.receivers.link import rubbish
from drivetest.devices.receivers.scpi import replies
from drivetest.devices.receivers.scpi.exchange import Exchange
from drivetest.devices.receivers.scpi.session import Refused, Session
from drivetest.devices.receivers.sweeping import (
    STEPS_A_BANDWIDTH,
    in_segments,
    sweep_grid_hz,
    whole_steps_hz,
)
from drivetest.method.arrays import Floats
from drivetest.survey.channel import Detector
from drivetest.survey.profile import Profile, SweepProfile, fill

STEP_S = 0.02  # allowed for each point, where the instrument does not tell its sweep time


class ScpiSweep:
    """For an instrument whose bandwidth and detector are set already."""

    def __init__(
        self, session: Session, profile: Profile, sweep: SweepProfile, reply_s: float
    ) -> None:
        self._session, self._profile, self._sweep, self._reply_s = session, profile, sweep, reply_s

    def run(
        self, start_hz: float, stop_hz: float, bandwidth_hz: float, detector: Detector
    ) -> Trace:
        sweep = self._sweep
        # An analyser's peak detector sees all that lies between two points; nothing else does.
        gapless = detector == "peak" and not sweep.filled
        step_hz = bandwidth_hz if gapless else bandwidth_hz / STEPS_A_BANDWIDTH
        if sweep.filled:  # it steps in whole hertz, and takes any number of steps
            grid_hz = whole_steps_hz(start_hz, stop_hz, step_hz)
        else:
            grid_hz = sweep_grid_hz(start_hz, stop_hz, step_hz, least=sweep.points)
        self._session.command(sweep.setup)
        return in_segments(grid_hz, sweep.points, self._segment)

    def _segment(self, grid_hz: Floats) -> tuple[Floats, bool]:
        sweep, count = self._sweep, len(grid_hz)
        self._set_range(grid_hz)
        needs_s = self._session.query_number(sweep.duration) if sweep.duration else STEP_S * count
        timeout_s = 3 * min(needs_s, 3600) + 5 * self._reply_s
        exchange = Exchange(self._session, self._profile, None)
        if sweep.filled or self._profile.busy:
            exchange.run(exchange.steps(sweep.start, checked=False), timeout_s)
            exchange.wait(timeout_s, (sweep.filled, count + 1) if sweep.filled else None)
            steps = exchange.steps([sweep.read])
        else:
            steps = exchange.steps([*sweep.start, sweep.read])
        reply, overload = exchange.result(steps, timeout_s)
        try:
            # A buffer closes with an end mark.
            levels = replies.numbers(reply, count + bool(sweep.filled))[:count]
            if sweep.frequencies:
                reply = self._session.query(sweep.frequencies).encode()
                if not np.allclose(replies.numbers(reply, 2 * count + 2)[1:-2:2], grid_hz, 0, 1):
                    raise ValueError(reply)
            return replies.trace(levels, self._profile.unit), overload
        except ValueError:
            raise rubbish(self._session.link.name, reply) from None

    def _set_range(self, grid_hz: Floats) -> None:
        ends = {"start_hz": round(grid_hz[0]), "stop_hz": round(grid_hz[-1])}
        step_hz = round(grid_hz[1] - grid_hz[0])
        commands = [fill(command, **ends, step_hz=step_hz) for command in self._sweep.range]
        # A start above the old stop may be refused until the new stop is in force.
        self._session.send(*commands)
        self._session.errors()
        try:
            self._session.set(commands, tolerance=step_hz / 4 / ends["stop_hz"])
        except Refused as refused:
            raise InputError(
                _(
                    "The receiver cannot sweep from {start} to {stop}. {reason}",
                    start=format_frequency(grid_hz[0]),
                    stop=format_frequency(grid_hz[-1]),
                    reason=refused,
                )
            ) from None
