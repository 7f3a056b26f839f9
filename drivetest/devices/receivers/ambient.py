"""The ambient level: what the receiver reads beside a channel (SRMC 5.2.2)."""

from collections.abc import Sequence
from statistics import median
from time import perf_counter

from drivetest.common.errors import InputError
from drivetest.devices.receiver import Receiver
from drivetest.devices.receivers.detection import usual_bandwidths_hz
from drivetest.method.field import LOWEST_HZ
from drivetest.survey.channel import Channel

CLEAR_BANDWIDTHS = 2.5  # from the middle of every channel, in the wider of the two bandwidths
PLACES_A_SIDE = 2
MOST_STEPS = 40
MOST_ROUNDS = 7
BUDGET_S = 0.4  # no further round starts after this


def measure_ambient(receiver: Receiver, channels: Sequence[Channel]) -> dict[int, float]:
    """Each channel's ambient reading, by frequency. The receiver is left set up for `channels`.

    It is that of the quietest place beside the channel, as a neighbour may be on the air.
    A channel beside which the instrument has no value gets no entry.
    """
    if not receiver.instrument.tunes:
        return {}
    places = [(c.frequency_hz, place) for c in channels for place in places_beside(c, channels)]
    ambient: dict[int, float] = {}
    for frequency_hz, level in _measure(receiver, places):
        ambient[frequency_hz] = min(level, ambient.get(frequency_hz, level))
    receiver.configure(channels)
    return ambient


def places_beside(channel: Channel, channels: Sequence[Channel]) -> list[Channel]:
    """The channel moved to the nearest frequencies that are clear of all `channels`."""
    step_hz = round(CLEAR_BANDWIDTHS * usual_bandwidths_hz(channel)[0])
    taken = [
        (other.frequency_hz, max(step_hz, round(CLEAR_BANDWIDTHS * usual_bandwidths_hz(other)[0])))
        for other in channels
    ]
    found: list[int] = []
    for side in (-1, 1):
        clear: list[int] = []
        for step in range(1, MOST_STEPS + 1):
            at_hz = channel.frequency_hz + side * step * step_hz
            if at_hz < LOWEST_HZ or len(clear) == PLACES_A_SIDE:
                break
            if all(abs(at_hz - middle_hz) >= reach_hz for middle_hz, reach_hz in taken):
                clear.append(at_hz)
        found += clear
    return [channel.model_copy(update={"frequency_hz": at_hz}) for at_hz in found]


def _measure(receiver: Receiver, places: list[tuple[int, Channel]]) -> list[tuple[int, float]]:
    """The median at each place. Places beyond the instrument's range are left out."""
    if not places:
        return []
    try:
        receiver.configure([place for _owner, place in places])
    except InputError:
        half = len(places) // 2
        return _measure(receiver, places[:half]) + _measure(receiver, places[half:]) if half else []
    values: list[list[float]] = [[] for _place in places]
    deadline_s = perf_counter() + BUDGET_S
    for _round in range(MOST_ROUNDS):
        for index, found in enumerate(values):
            if (level := receiver.read(index)) and not level.overload:
                found.append(level.value)
        if perf_counter() > deadline_s or not any(values):
            break
    return [(owner, median(v)) for (owner, _place), v in zip(places, values, strict=True) if v]
