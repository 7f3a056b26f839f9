"""What the traces and the tables show about how the site was measured."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from drivetest.common.grouping import grouped
from drivetest.method.arrays import Floats, Ints
from drivetest.method.site import BAND_HZ, BANDWIDTH_HZ
from drivetest.procedures.site.fields import Fields
from drivetest.procedures.site.findings import AntennaFacts, PolarisationFacts
from drivetest.procedures.site.spectrum import Spectrum
from drivetest.procedures.site.traces import Trace
from drivetest.procedures.site.turns import Turn, azimuth_of
from drivetest.store.streams import NO_TIME_NS
from drivetest.survey.antenna import Antenna
from drivetest.survey.model import Survey

WIDEST_BUCKET_HZ = 3e6  # 1001 points over the whole band


def times_ns(traces: Sequence[Trace]) -> Ints:
    return np.unique(np.array([t.time_ns for t in traces if t.time_ns != NO_TIME_NS], np.int64))


def polarisation_facts(
    spectrum: Spectrum, table: pa.Table, signals: pa.Table, traces: Sequence[Trace], fields: Fields
) -> PolarisationFacts:
    frequency_hz, peak = spectrum.frequency_hz, int(spectrum.max_dbuvm.argmax())
    pauses_s = _pauses_s(traces, fields)
    over = signals.filter(signals["over_limit"])
    unjudged = np.isnan(table["margin_db"].to_numpy())
    in_band = (frequency_hz >= BAND_HZ[0]) & (frequency_hz <= BAND_HZ[1])
    return PolarisationFacts(
        polarisation=spectrum.polarisation,
        frequencies=len(frequency_hz),
        low_hz=frequency_hz[0],
        high_hz=frequency_hz[-1],
        unseen_hz=_unseen_hz(frequency_hz[in_band], _reach_hz(traces, fields)),
        least_sweeps=spectrum.sweeps.min(),
        usual_sweeps=round(np.median(spectrum.sweeps)),
        span_s=min((mine.sum() for mine in pauses_s), default=None),
        longest_pause_s=max((mine.max(initial=0) for mine in pauses_s), default=None),
        peak_hz=frequency_hz[peak],
        peak_dbuvm=spectrum.max_dbuvm[peak],
        signals=len(signals),
        over_limit=len(over),
        over_limit_in_noise=sum("near_noise" in flags for flags in over["flags"].to_pylist()),
        judged=np.count_nonzero(~unjudged),
        unjudged=np.count_nonzero(unjudged & in_band),
        least_margin_db=pc.min(table["margin_db"]).as_py(),
        overloaded=np.count_nonzero(spectrum.overload),
        unfinished=np.count_nonzero(spectrum.unfinished),
    )


def _pauses_s(traces: Sequence[Trace], fields: Fields) -> list[Floats]:
    """For each antenna whose traces have times, how long passed from one to the next."""
    times = map(times_ns, grouped(traces, fields.antenna).values())
    return [np.diff(mine_ns) / 1e9 for mine_ns in times if len(mine_ns)]


def _reach_hz(traces: Sequence[Trace], fields: Fields) -> float:
    """The widest step between points that misses nothing.

    That is the bandwidth, or a whole step where a peak detector holds the highest level in it.
    """
    reach_hz = BANDWIDTH_HZ
    for trace in {trace.layout: trace for trace in traces}.values():
        reach_hz = max(reach_hz, fields.bandwidth_hz(trace) or 0)
        steps_hz = np.diff(fields.frequency_hz(trace))
        if trace.label.get("detector") == "peak" and len(steps_hz):
            reach_hz = max(reach_hz, min(float(np.median(steps_hz)), WIDEST_BUCKET_HZ))
    return reach_hz


def _unseen_hz(frequency_hz: Ints, reach_hz: float) -> float:
    steps_hz = np.diff(np.r_[BAND_HZ[0], frequency_hz, BAND_HZ[1]])
    return float((steps_hz[steps_hz > 1.01 * reach_hz] - reach_hz).sum())


def antenna_facts(turns: Sequence[Turn], fields: Fields) -> list[AntennaFacts]:
    traces = [trace for turn in turns for trace in turn.traces]
    groups = grouped(traces, lambda trace: (fields.polarisation(trace), fields.antenna(trace)))
    facts = []
    for (polarisation, index), traces in groups.items():
        survey = fields.surveys[traces[0].run]
        low_hz = min(fields.range_hz(trace)[0] for trace in traces)
        high_hz = max(fields.range_hz(trace)[1] for trace in traces)
        azimuths = sorted({a for a in map(azimuth_of, traces) if a is not None})
        steps_deg = np.diff([*azimuths, *(a + 360 for a in azimuths[:1])])
        pooled = [fields.surveys[run] for run in {trace.run for trace in traces} - {traces[0].run}]
        nominal = any(_is_nominal(a, other) for other in pooled for a in _antennas(other, index))
        for antenna in _antennas(survey, index):
            start_hz, stop_hz = antenna.band_hz or (low_hz, high_hz)
            if start_hz > high_hz or stop_hz < low_hz:
                continue
            facts.append(
                AntennaFacts(
                    name=antenna.name,
                    polarisation=polarisation,
                    low_hz=max(low_hz, start_hz),
                    high_hz=min(high_hz, stop_hz),
                    height_m=antenna.height_m,
                    beamwidth_deg=antenna.beamwidth_deg,
                    directions=len(azimuths),
                    widest_step_deg=steps_deg.max() if azimuths else None,
                    nominal=nominal or _is_nominal(antenna, survey),
                )
            )
    return sorted(facts, key=lambda antenna: antenna.low_hz)


def _antennas(survey: Survey, index: int | None) -> Sequence[Antenna]:
    return (survey.antennas if index is None else [survey.antennas[index]]) or [Antenna()]


def _is_nominal(antenna: Antenna, survey: Survey) -> bool:
    curves = (antenna.factor, antenna.gain, *(antenna.cable_loss or survey.cable.loss))
    return any(curve.nominal for curve in curves if curve)


def has_uneven_turns(turns: Sequence[Turn], fields: Fields) -> bool:
    """Whether imported sweeps of one antenna differ in their number of directions."""
    counts: defaultdict[tuple[str, int | None], set[int]] = defaultdict(set)
    for turn in turns:
        if "sweep" not in turn.traces[0].label:
            lane = (turn.polarisation, fields.antenna(turn.traces[0]))
            counts[lane].add(len(set(map(azimuth_of, turn.traces))))
    return any(len(mine) > 1 for mine in counts.values())
