"""Which sweeps cover a list of channels, and through which filters."""

import math
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.common.quantities import format_frequency
from drivetest.devices.receiver import Instrument, Receiver, SweepLimits, SweepRange
from drivetest.devices.receivers.detection import no_bandwidth
from drivetest.devices.receivers.sweeping import STEPS_A_BANDWIDTH
from drivetest.method.spectrum import GAUSSIAN_NOISE_FACTOR
from drivetest.survey.channel import Channel, Detector

# A wider filter's skirts would take in the next channel, so a wider channel is integrated.
WIDEST_FILTER_HZ = 1e6
# Filters to a channel. With 20, a neighbour 200 kHz beyond an 8 MHz channel is 35 dB down.
WIDE_FILTERS, NARROW_FILTERS, FEWEST_FILTERS = 20, 5, 3
POWER_STEP = 0.75  # of the filter: the sum over a carrier's points then varies by 0.02 dB
LONGEST_GAP_STEPS = 40  # for an instrument that steps, a new sweep costs about as much
APPENDIX_B_FACTOR = 1.2
SLIGHTLY_WIDER = 1.25
FILTERS_HZ = [step * 10.0**power for power in range(5, 1, -1) for step in (10, 5, 3, 1.5)]


class Filtering(NamedTuple):
    """How a channel is taken from a trace."""

    bandwidth_hz: float  # the instrument's filter
    detector: Detector
    integrated: bool  # as channel power; otherwise it is the level at the channel's frequency

    @property
    def step_hz(self) -> float:
        return self.bandwidth_hz * (POWER_STEP if self.integrated else 1 / STEPS_A_BANDWIDTH)


class SweepGroup(NamedTuple):
    range: SweepRange
    channels: list[int]


def cannot_sweep() -> InputError:
    return InputError(
        _(
            'mode = "sweep" needs a tinySA, or a profile with a [sweep]. Remove mode from '
            "[receiver], or add that to the profile."
        )
    )


def wants_integration(channel: Channel, resolution_hz: float | None) -> bool:
    """Even where the instrument has a filter of the channel's width."""
    width_hz = channel.bandwidth_hz or 0.0
    asked = bool(resolution_hz and width_hz >= FEWEST_FILTERS * resolution_hz)
    return width_hz > WIDEST_FILTER_HZ or (asked and may_integrate(channel))


def may_integrate(channel: Channel) -> bool:
    return channel.bandwidth_hz is not None and channel.detector in (None, "rms")


def integrating_filters_hz(channel: Channel, resolution_hz: float | None) -> list[float]:
    """The filters that can give this channel's power, the best first."""
    width_hz = channel.bandwidth_hz or 0.0
    if not may_integrate(channel):
        raise InputError(
            _(
                "{channel} is so wide that a sweep measures its channel power. Write "
                'detector = "rms" for it.',
                channel=channel.label,
            )
        )
    if resolution_hz and width_hz >= FEWEST_FILTERS * resolution_hz:
        return [resolution_hz]
    widest_hz = width_hz / (WIDE_FILTERS if width_hz > WIDEST_FILTER_HZ else NARROW_FILTERS)
    return [hz for hz in FILTERS_HZ if hz <= widest_hz] or [widest_hz]


def find_filter_hz(
    receiver: Receiver, frequency_hz: int, filter_hz: float, detector: Detector, *, exact: bool
) -> float | None:
    """This filter or, unless `exact`, a slightly wider one. None if it must be set by hand."""
    given = {"frequency_hz", "detector", *(["bandwidth_hz"] if exact else [])}
    probe = Channel.model_construct(
        given, frequency_hz=frequency_hz, bandwidth_hz=filter_hz, detector=detector
    )
    receiver.configure([probe])
    taken_hz = receiver.instrument.bandwidths_hz.get(frequency_hz)
    if taken_hz and taken_hz > SLIGHTLY_WIDER * filter_hz:
        raise no_bandwidth(filter_hz, format_frequency(taken_hz))
    return taken_hz


def noise_factor(instrument: Instrument) -> float:
    """The filter's true noise bandwidth over its name.

    Appendix B's round figure for any analyser would make each channel power 0.5 dB low.
    """
    stated = instrument.noise_bandwidth_factor
    return stated if stated and stated != APPENDIX_B_FACTOR else GAUSSIAN_NOISE_FACTOR


def group_channels(
    channels: Sequence[Channel], filterings: Sequence[Filtering], limits: SweepLimits
) -> list[SweepGroup]:
    """As few sweeps as hold all channels, with no point too far from the next."""
    groups: list[SweepGroup] = []
    order = sorted(range(len(channels)), key=lambda n: (filterings[n], channels[n].frequency_hz))
    for filtering, members in groupby(order, filterings.__getitem__):
        step_hz, first = math.floor(filtering.step_hz), len(groups)
        widest_hz = step_hz * (limits.points - 1)
        for index in members:
            own = _range_of(channels[index], filtering, step_hz)
            if own.stop_hz - own.start_hz > widest_hz:
                raise InputError(
                    _(
                        "{channel} does not fit into one sweep at a resolution bandwidth of "
                        "{bandwidth}. Write a wider resolution_bandwidth under [receiver].",
                        channel=channels[index].label,
                        bandwidth=format_frequency(filtering.bandwidth_hz),
                    )
                )
            if len(groups) > first:
                last, earlier = groups[-1]
                low_hz, high_hz = min(last.start_hz, own.start_hz), max(last.stop_hz, own.stop_hz)
                far = limits.steps and own.start_hz - last.stop_hz > LONGEST_GAP_STEPS * step_hz
                if high_hz - low_hz <= widest_hz and not far:
                    both = own._replace(start_hz=low_hz, stop_hz=high_hz)
                    groups[-1] = SweepGroup(both, [*earlier, index])
                    continue
            groups.append(SweepGroup(own, [index]))
    return sorted(groups)


def _range_of(channel: Channel, filtering: Filtering, step_hz: int) -> SweepRange:
    half_hz = (channel.bandwidth_hz or 0.0) / 2 if filtering.integrated else 0.0
    reach_hz = math.ceil(half_hz) + 2 * step_hz
    start_hz, stop_hz = max(channel.frequency_hz - reach_hz, 1), channel.frequency_hz + reach_hz
    return SweepRange(start_hz, stop_hz, step_hz, filtering.bandwidth_hz, filtering.detector)
