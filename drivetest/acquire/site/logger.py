"""Sweeping a site round by round, and telling the operator what to set up (GB/T 25003 5.2)."""

import math
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from drivetest.acquire.guard import GuardedReceiver, receiver_opener
from drivetest.acquire.options import LogOptions
from drivetest.acquire.position import PositionWatch
from drivetest.acquire.prompt import Prompt, prompting
from drivetest.acquire.session import Session, check_out, describe, session
from drivetest.acquire.site import schedule
from drivetest.acquire.site.progress import Progress, sweep_label
from drivetest.acquire.site.schedule import Band, Step
from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.devices.receiver import Trace
from drivetest.method.flags import Flag
from drivetest.simulator.site import SiteReceiver
from drivetest.store.info import RunInfo
from drivetest.store.journal import Sweep
from drivetest.survey.calibration import Calibration
from drivetest.survey.model import Survey
from drivetest.survey.site import polarisation_name, range_text

IDLE_S = 0.2
FIRST_FIX_S = 3.0  # worth waiting for, as it brings the true time
PROBE_BANDWIDTHS = 100

# Sets an antenna up: its index, the polarisation and the azimuth.
Aim = Callable[[int, str, float | None], None]


def log_site(
    survey: Survey, options: LogOptions, aim: Aim | None = None, *, ask: bool = True
) -> None:
    """`aim` turns a simulated antenna. Without `ask`, stdin is left alone."""
    earlier = check_out(survey, options)
    steps = schedule.steps_of(survey)
    opener = options.open_receiver
    if opener is None and survey.receiver and survey.receiver.kind == "simulated":
        simulated = SiteReceiver(survey, options.clock)
        opener, aim = (lambda _channels: simulated), simulated.aim
    with ExitStack() as stack:
        guard = GuardedReceiver(opener or receiver_opener(survey), (), options.clock)
        stack.callback(guard.close)
        schedule.check_ahead(survey, guard.instrument.unit)
        _probe(guard, steps, schedule.bandwidth_hz_of(survey))
        position = None
        if survey.gnss:
            position = PositionWatch.open(survey.gnss, options.clock, options.console.say)
            stack.callback(position.close)
        run = stack.enter_context(session(options, _info(survey, guard)))
        progress = Progress.of(earlier) if earlier else Progress()
        logger = _Logger(survey, options, run, guard, position, progress)
        prompt = Prompt(options.clock, logger.ended)
        if ask:
            prompt = stack.enter_context(prompting(options.clock, logger.ended))
        logger.work(steps, prompt, aim)


def _probe(guard: GuardedReceiver, steps: list[Step], bandwidth_hz: float) -> None:
    """Learn now, and not hours into the survey, that the receiver cannot reach a band's end."""
    low_hz, high_hz = min(s.band_hz[0] for s in steps), max(s.band_hz[1] for s in steps)
    span_hz = min(PROBE_BANDWIDTHS * bandwidth_hz, high_hz - low_hz)
    for start_hz in (low_hz, high_hz - span_hz):
        try:
            guard.sweep(start_hz, start_hz + span_hz, bandwidth_hz, "peak")
        except InputError as error:
            remedy = _("Check each antenna's band, and bandwidth under [site].")
            raise InputError(f"{error} {remedy}") from None


def _info(survey: Survey, guard: GuardedReceiver) -> RunInfo:
    instrument = guard.receiver.instrument if guard.receiver else guard.instrument
    return RunInfo(
        source="log",
        survey=survey,
        unit=instrument.unit,
        calibrated=Calibration(survey, instrument.unit).calibrated,
        simulated=instrument.simulated,
        instrument=instrument.identity,
        instrument_settings=instrument.settings,
    )


class _Logger:
    def __init__(
        self,
        survey: Survey,
        options: LogOptions,
        run: Session,
        guard: GuardedReceiver,
        position: PositionWatch | None,
        progress: Progress,
    ) -> None:
        self._survey, self._settings, self._options = survey, survey.site, options
        self._run, self._guard, self._position, self._progress = run, guard, position, progress
        self._clock, self._console = options.clock, options.console
        self._until_s = self._clock.now_s() + (options.duration_s or math.inf)
        self._standing: Step | None = None  # how the antenna is set up now
        self._placed = False
        self._overloaded: set[Band] = set()

    def ended(self) -> bool:
        return self._options.stop.is_set() or self._clock.now_s() >= self._until_s

    def work(self, steps: list[Step], prompt: Prompt, aim: Aim | None) -> None:
        self._await_fix()
        self._event("start", resumed=self._options.resume)
        for line in schedule.advice(self._survey):
            self._console.say(line)
        finished = False
        try:
            finished = self._rounds(steps, prompt, aim)
        finally:
            self._event("end", finished=finished)
            self._console.show([])
        self._console.say(
            _("All rounds are done.")
            if finished
            else _("Stopped before the last round was done. To go on, run log again with --resume.")
        )

    def _rounds(self, steps: list[Step], prompt: Prompt, aim: Aim | None) -> bool:
        due_s = -math.inf
        for number in range(1, self._settings.rounds + 1):
            began_utc_s = self._progress.began_utc_s.get(number)
            if began_utc_s is None:
                if not self._await_round(number, due_s):
                    return False
                self._event("round", number=number)
            # A clock that was set back since then must not stretch the wait.
            age_s = 0.0 if began_utc_s is None else max(self._utc_s() - began_utc_s, 0.0)
            due_s = self._clock.now_s() - age_s + self._settings.interval_s
            for index, step in enumerate(steps, 1):
                if self._progress.is_open(number, step, self._settings.sweeps):
                    title = _(
                        "Round {round} of {rounds}, step {step} of {steps}",
                        round=number,
                        rounds=self._settings.rounds,
                        step=index,
                        steps=len(steps),
                    )
                    if not (
                        self._set_up(title, step, prompt, aim) and self._step(title, number, step)
                    ):
                        return False
        return True

    def _await_fix(self) -> None:
        until_s = self._clock.now_s() + FIRST_FIX_S
        while self._position and not (
            self._placed or self.ended() or self._clock.now_s() > until_s
        ):
            self._idle()

    def _await_round(self, number: int, due_s: float) -> bool:
        wait_s = due_s - self._clock.now_s()
        if wait_s > 0:
            start = datetime.fromtimestamp(self._utc_s() + wait_s, self._survey.zone)
            self._console.say(
                _("Round {round} starts at {time}.", round=number, time=f"{start:%H:%M %Z}")
            )
        while (wait_s := due_s - self._clock.now_s()) > 0 and not self.ended():
            left = timedelta(seconds=math.ceil(wait_s))
            self._console.show([_("Next round in {time}", time=left)])
            self._idle()
        return not self.ended()

    def _set_up(self, title: str, step: Step, prompt: Prompt, aim: Aim | None) -> bool:
        """Have the antenna set for `step`. False: the run has ended."""
        if step == self._standing:
            return not self.ended()
        first = self._standing is None
        pause_s = 0.0 if first or aim else self._settings.pause_s
        self._console.show([])
        self._console.say(f"{title}: {self._instruction(step)} {prompt.hint(pause_s)}", ring=True)
        confirmed = bool(aim) or prompt.mode != "timer"
        if prompt.wait(pause_s, meanwhile=self._idle) is None:
            return False
        if aim:
            aim(step.antenna, step.polarisation, step.azimuth_deg)
        self._event("step", confirmed=confirmed, **asdict(step))
        self._standing = step
        return True

    def _instruction(self, step: Step) -> str:
        before, parts = self._standing, []
        if before is None or before.antenna != step.antenna:
            antenna = schedule.antenna_text(self._survey, step)
            parts.append(_("Connect {antenna}.", antenna=antenna))
        if parts or (before and before.polarisation != step.polarisation):
            name = polarisation_name(step.polarisation)
            parts.append(_("Set the polarisation: {polarisation}.", polarisation=name))
        if step.azimuth_deg is not None:
            parts.append(_("Point it to {azimuth:g}°.", azimuth=step.azimuth_deg))
        return " ".join(parts)

    def _step(self, title: str, number: int, step: Step) -> bool:
        settings = {
            "directions": step.directions,
            "bandwidth_hz": schedule.bandwidth_hz_of(self._survey),
            "detector": "peak",
        } | ({"point": self._options.point} if self._options.point else {})
        self._overloaded.clear()
        for sweep in range(1, self._settings.sweeps + 1):
            label = self._run.journal.label(sweep_label(number, step, sweep) | settings)
            for part_hz in step.parts_hz[self._progress.parts_done(number, step, sweep) :]:
                doing = _(
                    "sweep {sweep} of {sweeps}, {band}",
                    sweep=sweep,
                    sweeps=self._settings.sweeps,
                    band=range_text(*part_hz),
                )
                if not self._measure(part_hz, label, [title, doing]):
                    return False
        return True

    def _measure(self, part_hz: Band, label: int, panel: list[str]) -> bool:
        """Sweep one part, again and again while the receiver is down."""
        while not self.ended():
            self._console.show(panel)
            utc_s = self._utc_s()
            trace = self._guard.sweep(*part_hz, schedule.bandwidth_hz_of(self._survey), "peak")
            if trace is not None and np.isfinite(trace.levels).any():
                self._run.journal.sweep(_as_sweep(trace, utc_s, label))
                if trace.overload and part_hz not in self._overloaded:
                    self._overloaded.add(part_hz)
                    text = _("Overloaded in {band}. Add attenuation.", band=range_text(*part_hz))
                    self._console.say(text, ring=True)
                self._look()
                return True
            if trace is not None:
                self._guard.give_up(
                    _("The receiver gives no level. It may have lost its settings.")
                )
            self._console.show([describe(self._guard.status()), *panel], "fault")
            self._idle()
        return False

    def _idle(self) -> None:
        self._look()
        self._clock.sleep(IDLE_S)

    def _look(self) -> None:
        if self._position:
            self._position.update()
            if not self._placed and (epoch := self._position.fresh):
                self._placed = True
                self._event("position", lon=epoch.fix.lon, lat=epoch.fix.lat)
        self._run.watch([self._guard.status()], self._utc_s())

    def _utc_s(self) -> float:
        return self._position.utc_s() if self._position else self._clock.utc_s()

    def _event(self, kind: str, **data: Any) -> None:
        self._run.event(kind, self._utc_s(), **data)


def _as_sweep(trace: Trace, utc_s: float, label: int) -> Sweep:
    frequency_hz = trace.frequency_hz
    step_hz = (frequency_hz[-1] - frequency_hz[0]) / max(len(frequency_hz) - 1, 1)
    even = np.allclose(np.diff(frequency_hz), step_hz, rtol=0, atol=1e-3)
    return Sweep(
        round(utc_s * 1e9),
        frequency_hz[0],
        step_hz,
        trace.levels.astype(np.float32),
        label,
        Flag.OVERLOAD if trace.overload else 0,
        None if even else frequency_hz,
    )
