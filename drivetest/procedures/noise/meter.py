"""The measuring point, and one frequency's work there: antenna, free frequency and readings."""

import difflib
import math
import statistics
from collections.abc import Iterator, Sequence

import numpy as np

from drivetest.acquire.options import LogOptions
from drivetest.acquire.prompt import Prompt
from drivetest.acquire.sampler import PointReading, Sampler
from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.common.quantities import format_frequency
from drivetest.method.arrays import Floats
from drivetest.method.geodesy import distance_bearing
from drivetest.method.levels import level_db
from drivetest.method.mobile import local_mean_dbuvm
from drivetest.method.noise import rules
from drivetest.procedures.noise.channels import check_noise_setup, usual_reading_s
from drivetest.procedures.noise.layout import PointLayout
from drivetest.store.events import Label
from drivetest.survey.antenna import Antenna
from drivetest.survey.calibration import Calibration
from drivetest.survey.channel import Channel
from drivetest.survey.model import Survey

STEPS = 10  # to each side
PASSES = (3, 8)  # at least, and at most
SEARCH_S = 5.0  # no further pass starts after this
MARGIN_DB = (3.0, 6.0)  # over the quiet candidates: the least, and the most for unsteady noise
_STANDARD_ERRORS = 4
BRIEF_S = 0.01  # a reading while searching, and while the receiver is timed
BUSY_SHARE = 0.9  # of the sampling interval, for a reading and its commands
PAUSE_S = 10.0  # for a change by hand, where nobody can press a key

Position = tuple[float, float]  # longitude and latitude, NaN where they are not known


class MeasuringPoint:
    def __init__(self, survey: Survey, options: LogOptions) -> None:
        self._survey, self._options = survey, options
        self._layout = PointLayout(survey.noise)
        self.name = (options.point or "").strip()
        self.area = ""

    def arrive(self, here: Position) -> None:
        """Settle the name and the area. With no --point, the grid or the run's folder names it."""
        if not self.name:
            square = self._layout.square("", *here)
            self.name = square.name if square else self._options.out.resolve().name
        if planned := self._layout.planned(self.name):
            self.name = planned.name
        written = self._options.area or self._layout.area(self.name, *here)
        self.area = rules.area_of(written, self._survey.noise.purpose)

    @property
    def label(self) -> Label:
        """An area from the plan gives way to that of a corrected layer."""
        if self._options.area:
            return Label(point=self.name, area=self.area)
        return Label(point=self.name, planned_area=self.area)

    def advice(self) -> Iterator[str]:
        names = [point.name for point in self._layout.points]
        if names and self.name not in names:
            close = difflib.get_close_matches(self.name, names, n=1, cutoff=0.0)
            yield _(
                'The plan has no point "{name}"; the most alike is "{other}". Logging goes on.',
                name=self.name,
                other=close[0],
            )
        if not self.area:
            yield _(
                "This point has no kind of area. Give it with --area, or a layer under [noise]."
            )

    def too_far(self, here: Position) -> bool:
        offset = self._layout.offset(self.name, self.area, *here)
        return offset is not None and not offset.allowed

    def distance_text(self, here: Position) -> str | None:
        """None where there is no planned place to be far from, or no GNSS."""
        planned, square = self._layout.planned(self.name), self._layout.square(self.name, *here)
        target = (planned.lon, planned.lat) if planned else square and square.centre
        if not target or (math.isnan(here[0]) and not self._survey.gnss):
            return None
        if math.isnan(here[0]):
            return _("No position: the distance to the planned point is not known.")
        distance_m, bearing_deg = distance_bearing(*here, *np.array([target]).T)
        text = _(
            "The planned point is {distance:.0f} m away, on a bearing of {bearing:.0f}°.",
            distance=distance_m[0],
            bearing=bearing_deg[0],
        )
        if self.too_far(here):
            text += " " + _("That is too far: the data would be left out.")
        return text


def searches(survey: Survey, channel: Channel) -> bool:
    """A protected object's own frequency is measured as it is (5.6.2, 6.2)."""
    noise = survey.noise
    if noise.voltmeter:
        return False
    if noise.search is not None:
        return noise.search
    return noise.purpose != "protected" or channel.frequency_hz in rules.FREQUENCIES_HZ


def candidate_channels(
    survey: Survey, channel: Channel, others_hz: Sequence[int], calibration: Calibration
) -> list[Channel]:
    """Nearest first: those on the same antenna, and not nearer to another of the survey's."""
    nominal_hz, found = channel.frequency_hz, [channel]
    antenna = calibration.terms(nominal_hz).antenna
    step_hz = int(nominal_hz * rules.FREQUENCY_TOLERANCE / STEPS)
    for steps in range(1, STEPS + 1):
        for frequency_hz in (nominal_hz - steps * step_hz, nominal_hz + steps * step_hz):
            rivals_hz = (abs(frequency_hz - other) for other in others_hz if other != nominal_hz)
            if min(rivals_hz, default=np.inf) <= steps * step_hz:
                continue
            moved = channel.model_copy(update={"frequency_hz": frequency_hz})
            try:
                same = calibration.terms(frequency_hz).antenna is antenna
                calibration.correction_db(frequency_hz)
                check_noise_setup(survey, [moved], profile_factor=1.0)
            except InputError:
                continue  # beyond a table's end
            if same and rules.BAND_HZ[0] <= frequency_hz <= rules.BAND_HZ[1]:
                found.append(moved)
    return found


def look(sampler: Sampler, channels: Sequence[Channel]) -> Floats:
    """Levels in dB, a row for each pass. NaN: no answer. +inf: overloaded."""
    sampler.tune([channel.read_for(BRIEF_S) for channel in channels])
    until_s = sampler.clock.now_s() + SEARCH_S
    readings, over = np.full((PASSES[1], len(channels)), np.nan), []
    for number, index in np.ndindex(readings.shape):
        enough = index == 0 and number >= PASSES[0] and sampler.clock.now_s() >= until_s
        if enough or sampler.ended():
            break
        if level := sampler.receiver.read(index):
            readings[number, index] = level.value
            over += [(number, index)] if level.overload else []
        sampler.wait(0)
    levels_db = level_db(readings, sampler.receiver.instrument.unit)
    for place in over:
        levels_db[place] = np.inf
    return levels_db


def free_candidate(field_db: Floats) -> int | None:
    """The first column that does not stand out of the quiet ones; None if none was read.

    The very quietest is never sought, since that would bias the result low.
    """
    read = np.isfinite(field_db)
    usable = np.flatnonzero(read.any(axis=0) & ~np.isposinf(field_db).any(axis=0))
    if not len(usable):
        return None
    columns = [field_db[read[:, index], index] for index in usable]
    # In power, so that a transmitter that is on for one pass stands out.
    mean_db = np.array([local_mean_dbuvm(column, "power") for column in columns])
    error_db = np.median([column.std() / np.sqrt(len(column)) for column in columns])
    limit_db = np.percentile(mean_db, 25) + np.clip(_STANDARD_ERRORS * error_db, *MARGIN_DB)
    return int(usable[np.argmax(mean_db <= limit_db)])


class NoiseMeter:
    def __init__(
        self,
        survey: Survey,
        sampler: Sampler,
        prompt: Prompt,
        place: MeasuringPoint,
        channels: Sequence[Channel],
    ) -> None:
        self.survey, self.sampler, self._prompt, self.place = survey, sampler, prompt, place
        self._nominals_hz = [channel.frequency_hz for channel in channels]
        self._instrument = sampler.receiver.instrument
        self.calibration = Calibration(survey, self._instrument.unit)
        self._antenna: Antenna | None = None
        self._tuned_hz: int | None = None  # by hand
        self._commands_s: float | None = None  # what a reading takes beyond its measuring time
        self._told: set[str] = set()
        self.doing = ""
        self._distance: tuple[Position, str | None] | None = None
        sampler.panel = self._panel

    @property
    def here(self) -> Position:
        epoch = self.sampler.gnss.fresh if self.sampler.gnss else None
        return (epoch.fix.lon, epoch.fix.lat) if epoch else self.sampler.place

    def _panel(self) -> list[str]:
        if self._distance is None or self._distance[0] != self.here:
            self._distance = self.here, self.place.distance_text(self.here)
        return [line for line in (self.doing, self._distance[1]) if line]

    def ask(self, text: str, pause_s: float = PAUSE_S) -> None:
        """Have the operator do something."""
        pause_s = 0.0 if self._instrument.simulated else pause_s
        self.doing = text
        waits = pause_s or self._prompt.mode != "timer"
        self.sampler.say(f"{text} {self._prompt.hint(pause_s)}" if waits else text, ring=True)
        self._prompt.wait(pause_s, meanwhile=self.sampler.idle)

    def connect(self, channel: Channel, *, after_load: bool = False) -> None:
        """See that the channel's antenna is connected."""
        antenna = self.calibration.terms(channel.frequency_hz).antenna
        if after_load or (antenna is not self._antenna and len(self.survey.antennas) > 1):
            name = f" ({antenna.name})" if antenna and antenna.name else ""
            text = _("Connect the antenna for {channel}{name}.", channel=channel.label, name=name)
            self.ask(text, PAUSE_S if after_load or self._antenna else 0.0)
        self._antenna = antenna

    def free_channel(self, channel: Channel, *, outlast_faults: bool) -> Channel:
        """`channel`, moved off any transmitter. `outlast_faults` waits for the receiver."""
        sampler = self.sampler
        if not searches(self.survey, channel):
            return channel
        self.doing = _("Looking for a free frequency near {channel}", channel=channel.label)
        candidates = candidate_channels(self.survey, channel, self._nominals_hz, self.calibration)
        added_db = self.calibration.correction_db([c.frequency_hz for c in candidates])
        index = None
        try:
            while (index := free_candidate(look(sampler, candidates) + added_db)) is None:
                if sampler.ended() or not (outlast_faults and sampler.receiver.fault):
                    break
                sampler.wait(1.0)
        except InputError as error:  # the receiver's range ends within ±10 %
            sampler.say(str(error))
        if sampler.ended():
            return channel
        if index is None:
            sampler.say(
                _("Could not check that {channel} is free of transmitters.", channel=channel.label)
            )
            return channel
        found_hz = candidates[index].frequency_hz
        sampler.event(
            "search", point=self.place.name, nominal_hz=channel.frequency_hz, frequency_hz=found_hz
        )
        if index:
            sampler.say(
                _(
                    "{channel} is not free. Measuring at {frequency}.",
                    channel=channel.label,
                    frequency=format_frequency(found_hz),
                )
            )
        return candidates[index]

    def record(
        self, channel: Channel, title: str, label: Label, duration_s: float, *, outlast_faults: bool
    ) -> float | None:
        """Sample a channel, and give its median in dB; None if the run ended first.

        `outlast_faults` makes up the time lost to a fault.
        """
        sampler = self.sampler
        if self.survey.noise.voltmeter and self._tuned_hz != channel.frequency_hz:
            text = _(
                "Tune the receiver to {channel}, with the attenuators as calibrated.",
                channel=channel.label,
            )
            self.ask(text, PAUSE_S if self._tuned_hz else 0.0)
            self._tuned_hz = channel.frequency_hz
        number = sampler.session.journal.label(label | self._set_up(channel))
        self.doing = heading = f"{title}: {channel.label}"
        values, left_s = [], duration_s
        for readings, left_s in self._rounds(duration_s, number, outlast_faults=outlast_faults):
            values += [reading.value for reading in readings]
            level = f"{values[-1]:.4g} {self._instrument.unit}" if readings else _("no level")
            minutes, seconds = divmod(math.ceil(max(left_s, 0)), 60)
            self.doing = _(
                "{what}, {level}, {left} left",
                what=heading,
                level=level,
                left=f"{minutes}:{seconds:02}",
            )
        if left_s > 1e-3 or not values:
            return None
        return float(level_db(np.array([statistics.median(values)]), self._instrument.unit)[0])

    def _set_up(self, channel: Channel) -> Label:
        """Tune, for readings that fill most of their interval. Gives the settings as taken."""
        given_s = self.survey.receiver.measuring_time_s if self.survey.receiver else None
        wanted_s = given_s or self._longest_reading_s(channel)
        self.sampler.tune([channel.read_for(wanted_s)])
        receiver = self.sampler.receiver.reopen_if_down()
        instrument = receiver.instrument if receiver else self._instrument
        # One that is down gets the time asked for when it is back.
        measuring_s = instrument.measuring_s if receiver else instrument.measuring_s and wanted_s
        taken_hz = instrument.bandwidths_hz.get(channel.frequency_hz, channel.bandwidth_hz)
        for text in set(self._cautions(channel, taken_hz, measuring_s)) - self._told:
            self._told.add(text)
            self.sampler.say(text)
        return {
            "bandwidth_hz": taken_hz,
            "bandwidth_factor": instrument.noise_bandwidth_factor,
            "measuring_s": measuring_s,
            # A profile that cannot set everything leaves the detector to the operator.
            "detector": None if self._instrument.cautions else channel.detector,
        }

    def _cautions(
        self, channel: Channel, taken_hz: float | None, measuring_s: float | None
    ) -> Iterator[str]:
        interval_ms = 1e3 / self.survey.noise.rate_hz
        if measuring_s is None:
            yield _(
                "drivetest cannot set this instrument's measuring time. Set about {time:.0f} ms "
                "on it, or pulses are missed.",
                time=rules.READING_SHARE * interval_ms,
            )
        elif 1e3 * measuring_s < rules.LEAST_READING_SHARE * interval_ms:
            yield _(
                "A reading lasts {time:g} ms in every {interval:.0f} ms. It misses pulses, so the "
                "measurement will not be valid. Remove measuring_time from [receiver], or lower "
                "the rate.",
                time=1e3 * measuring_s,
                interval=interval_ms,
            )
        if taken_hz and channel.other_bandwidths_hz and taken_hz != channel.bandwidth_hz:
            yield _(
                "The receiver is set to {taken}, as the filter with the survey's b_m. If that is "
                "another filter, give each [[channel]] its bandwidth.",
                taken=format_frequency(taken_hz),
            )

    def _longest_reading_s(self, channel: Channel) -> float:
        """Less than the usual share where the receiver's commands would cost the rate."""
        guard, clock = self.sampler.receiver, self.sampler.clock
        if self._commands_s is None and self._instrument.measuring_s and not guard.streaming:
            self.sampler.tune([channel.read_for(BRIEF_S)])
            taken_s = []
            for _reading in range(PASSES[0]):
                asked_s = clock.now_s()
                if guard.read(0):
                    taken_s.append(clock.now_s() - asked_s - BRIEF_S)
            self._commands_s = statistics.median(taken_s) if taken_s else None
        interval_s = 1 / self.survey.noise.rate_hz
        free_s = BUSY_SHARE * interval_s - (self._commands_s or 0.0)
        return min(usual_reading_s(self.survey), round(max(free_s, BRIEF_S), 3))

    def _rounds(
        self, duration_s: float, label: int, *, outlast_faults: bool
    ) -> Iterator[tuple[list[PointReading], float]]:
        sampler, rate_hz = self.sampler, self.survey.noise.rate_hz
        if outlast_faults:
            yield from ((r, sampler.left_s) for r in sampler.sample_for(duration_s, rate_hz, label))
            return
        until_s = sampler.clock.now_s() + duration_s
        while sampler.clock.now_s() < until_s - 1e-3 and not sampler.ended():
            yield sampler.sample(rate_hz, label), until_s - sampler.clock.now_s()
