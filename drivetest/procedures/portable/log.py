"""The portable logger: it guides the operator through the positions around one point."""

import math
from collections import defaultdict
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import NamedTuple

from drivetest.acquire.options import LogOptions
from drivetest.acquire.prompt import Prompt, prompting
from drivetest.common.clock import Clock
from drivetest.common.language import N_, _
from drivetest.method.fading import observed_dbuvm
from drivetest.method.portable import GBT_14109_SPACING_M, SRMC_SPACING_M
from drivetest.method.services import GBT_14109
from drivetest.procedures.point.log import MOST_CHANNELS_SHOWN, PointDisplay, station
from drivetest.procedures.point.simulated import SimulatedPoint
from drivetest.store.events import Label
from drivetest.survey.model import Survey

PAUSE_S = 15.0  # where nobody can press a key, and the survey sets no pause
AIMING_S = 30.0
AIMING_RATE_HZ = 5.0
AGAIN, QUIT = "r", "q"

Prompts = Callable[[Clock, Callable[[], bool]], AbstractContextManager[Prompt]]


class Placement(NamedTuple):
    position: int
    height_m: float | None


def log(
    survey: Survey,
    options: LogOptions,
    prompts: Prompts = prompting,
    simulated: SimulatedPoint | None = None,
) -> None:
    simulated = simulated or SimulatedPoint(survey, options.clock)
    with (
        station(survey, options, simulated.open) as here,
        prompts(options.clock, here.sampler.ended) as prompt,
    ):
        _Guide(survey, options.point, here, prompt, simulated).run()


class _Guide:
    def __init__(
        self,
        survey: Survey,
        point: str | None,
        here: PointDisplay,
        prompt: Prompt,
        simulated: SimulatedPoint,
    ) -> None:
        self._survey, self._settings = survey, survey.portable
        self._here, self._sampler, self._prompt = here, here.sampler, prompt
        self._simulated = simulated
        self._point: Label = {"point": point} if point else {}
        positions = range(1, self._settings.positions + 1)
        self._steps = [
            Placement(n, h) for n in positions for h in self._settings.heights_m or [None]
        ]
        self._done: set[Placement] = set()
        self._takes = 0
        self._recall()

    def _recall(self) -> None:
        """A resumed point goes on after the positions that were finished."""
        if not (earlier := self._sampler.earlier):
            return
        with earlier.journal() as journal:
            labels, events = journal.labels(), journal.events()
        self._takes = max(label.get("take", 0) for label in labels.values())
        for label in (labels[e.data["label"]] for e in events if e.kind == "position"):
            if label.get("point") == self._point.get("point"):
                self._done.add(Placement(int(label["position"]), label.get("height_m")))
        same_place = self._settings.place == earlier.info.survey.portable.place
        if self._takes and not self._done and self._settings.place and same_place:
            self._sampler.say(
                _("lat and lon under [portable] are those of the run's first point. Are you there?")
            )

    def run(self) -> None:
        self._introduce()
        if any((antenna.beamwidth_deg or 360) < 360 for antenna in self._survey.antennas):
            self._aim()
        index = self._next()
        while (answer := self._ask(index)) not in (None, QUIT):
            if answer == AGAIN:
                index = max(0, index - 1)
            elif index == len(self._steps):
                break
            else:
                self._take(self._steps[index])
                index = self._next()

    def _next(self) -> int:
        undone = (i for i, step in enumerate(self._steps) if step not in self._done)
        return next(undone, len(self._steps))

    def _introduce(self) -> None:
        tv_or_fm = any(c.rules and c.rules.standard == GBT_14109 for c in self._survey.channels)
        least_m, most_m = GBT_14109_SPACING_M if tv_or_fm else SRMC_SPACING_M
        self._sampler.say(
            _(
                "Positions: {count}, evenly around the point and {least} to {most} m apart, "
                "{dwell:g} s at each.",
                count=self._settings.positions,
                least=least_m,
                most=most_m,
                dwell=self._settings.dwell_s,
            )
        )
        if self._prompt.mode != "timer":
            self._sampler.say(_("Between positions, r goes back to take one again, and q ends."))

    def _name(self, step: Placement) -> str:
        name = _(
            "Position {number} of {count}", number=step.position, count=self._settings.positions
        )
        return f"{name}, {step.height_m:g} m" if step.height_m else name

    def _ask(self, index: int) -> str | None:
        pause_s, prompt = self._settings.pause_s, self._prompt
        timed, timer_s = pause_s is not None, PAUSE_S if pause_s is None else pause_s
        if self._sampler.ended():
            return None
        if index < len(self._steps):
            text = _("{step}: set the antenna there.", step=self._name(self._steps[index]))
        elif prompt.mode == "timer":
            return None
        else:
            text = _("All positions are taken.")
            timed |= prompt.mode == "pipe"  # a script need not know of this last question
        text = f"{text} {prompt.hint(timer_s, timed=timed)}"
        self._sampler.say(text, ring=True)
        self._sampler.panel = lambda: [_("Not recording"), *self._here.level_lines()]
        return prompt.wait(timer_s, timed=timed, meanwhile=self._sampler.idle)

    def _label(self, label: Label) -> int:
        self._simulated.scene = self._point | label
        return self._sampler.session.journal.label(self._point | label)

    def _take(self, step: Placement) -> None:
        sampler, name = self._sampler, self._name(step)
        self._takes += 1
        height: Label = {"height_m": step.height_m} if step.height_m else {}
        label = self._label({"position": str(step.position), "take": self._takes, **height})
        still, moving = (
            N_("{step}: hold still, {left} s left"),
            N_("{step}: keep the antenna moving evenly, {left} s left"),
        )
        sampler.panel = lambda: [
            _(
                moving if self._settings.moving else still,
                step=name,
                left=math.ceil(sampler.left_s),
            ),
            *self._here.level_lines(),
        ]
        fields = defaultdict(list)
        for readings in sampler.sample_for(self._settings.dwell_s, self._settings.rate_hz, label):
            for reading in readings:
                fields[reading.channel].append(self._here.field_dbuvm(reading))
        if sampler.left_s > 1e-6:
            return
        sampler.event("position", label=label)
        self._done.add(step)
        for index, values in sorted(fields.items())[:MOST_CHANNELS_SHOWN]:
            channel = sampler.channels[index]
            value = observed_dbuvm(values, interference=channel.role == "interference")
            sampler.say(f"{name}, {channel.label}: {value:.1f} {self._here.unit}")

    def _aim(self) -> None:
        """Show each level beside its maximum while the antenna turns (GB/T 14109 8.3)."""
        sampler, here = self._sampler, self._here
        label = self._label({"aiming": True})
        highest: dict[int, float] = {}

        def turn() -> None:
            for reading in sampler.sample(AIMING_RATE_HZ, label):
                field_dbuvm = here.field_dbuvm(reading)
                highest[reading.channel] = max(field_dbuvm, highest.get(reading.channel, -math.inf))

        def lines() -> list[str]:
            return [
                _("{level}, maximum {highest:.1f}", level=line, highest=highest[index])
                if index in highest
                else line
                for index, line in enumerate(here.level_lines())
            ]

        timed = self._settings.pause_s is not None
        sampler.say(
            _("Turn the antenna once around, then back to where the level was highest.")
            + f" {self._prompt.hint(AIMING_S, timed=timed)}"
        )
        sampler.panel = lambda: [_("Turning the antenna"), *lines()]
        sampler.restart()
        while self._prompt.wait(AIMING_S, timed=timed, meanwhile=turn) == AGAIN:
            highest.clear()
        for line in lines() if highest else ():
            sampler.say(line)
