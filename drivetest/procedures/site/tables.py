"""spectrum.parquet and signals.parquet, held against the user's limit (GB/T 25003 4.1, 5.3 e)."""

import numpy as np
import pyarrow as pa

from drivetest.method import signals
from drivetest.method.arrays import Bools, Floats
from drivetest.method.curve import Curve
from drivetest.method.site import limit_dbuvm
from drivetest.procedures.site.spectrum import DECIMALS, Spectrum
from drivetest.store.streams import NO_TIME_NS
from drivetest.store.tables import TIME

SPECTRUM = pa.schema(
    {
        "frequency_hz": pa.int64(),
        "polarisation": pa.string(),
        "sweeps": pa.int64(),
        "mean_dbuvm": pa.float64(),
        "max_dbuvm": pa.float64(),
        "min_dbuvm": pa.float64(),
        "azimuth_deg": pa.float64(),
        "time": TIME,
        "floor_dbuvm": pa.float64(),
        "limit_dbuvm": pa.float64(),
        "margin_db": pa.float64(),
        "flags": pa.string(),
    }
)
SIGNALS = pa.schema(
    [
        *SPECTRUM,
        ("low_hz", pa.int64()),
        ("high_hz", pa.int64()),
        ("margin_hz", pa.int64()),
        ("over_limit", pa.bool_()),
    ]
)
FLAGS = ("overload", "unfinished", "near_noise")


def spectrum_and_signals(spectrum: Spectrum, limit: Curve | None) -> tuple[pa.Table, pa.Table]:
    """Every frequency that stands out of the floor, or is over the limit, belongs to a signal."""
    frequency_hz = spectrum.frequency_hz.astype(float)
    # The receiver's own noise is level at its input, whatever the antennas make of it.
    level_db = spectrum.max_dbuvm - spectrum.correction_db
    above_db = level_db - signals.noise_floor_db(frequency_hz, level_db)
    rise_db = signals.signal_margin_db(above_db)
    limits_dbuvm = limit_dbuvm(limit, frequency_hz) if limit else np.full(len(level_db), np.nan)
    margin_db = np.round(limits_dbuvm - spectrum.max_dbuvm, DECIMALS)
    clear = ~(above_db <= rise_db)  # with no floor to tell by, each may be a signal
    columns = [
        spectrum.frequency_hz,
        pa.repeat(spectrum.polarisation, len(level_db)),
        spectrum.sweeps,
        spectrum.mean_dbuvm,
        spectrum.max_dbuvm,
        spectrum.min_dbuvm,
        _nullable(spectrum.azimuth_deg),
        pa.array(spectrum.time_ns, TIME, mask=spectrum.time_ns == NO_TIME_NS),
        _nullable(np.round(spectrum.max_dbuvm - above_db, DECIMALS)),
        _nullable(limits_dbuvm),
        _nullable(margin_db),
        _flag_names(spectrum.overload, spectrum.unfinished, ~clear),
    ]
    table = pa.table(columns, schema=SPECTRUM)
    peaks = signals.find_peaks(frequency_hz, spectrum.max_dbuvm, clear | (margin_db < 0), rise_db)
    return table, _signal_table(table, peaks, margin_db)


def _signal_table(table: pa.Table, peaks: list[signals.Peak], margin_db: Floats) -> pa.Table:
    first, top, last = np.array(peaks, np.int64).reshape(-1, 3).T
    # Under a sloping or stepped limit, the least margin need not lie at the top.
    ranked_db = np.nan_to_num(margin_db, nan=np.inf)
    worst = np.array([a + ranked_db[a : z + 1].argmin() for a, _top, z in peaks], np.int64)
    frequency_hz, unjudged = table["frequency_hz"].to_numpy(), np.isnan(margin_db[worst])
    columns = {name: table[name].take(top) for name in SPECTRUM.names} | {
        "limit_dbuvm": table["limit_dbuvm"].take(worst),
        "margin_db": table["margin_db"].take(worst),
        "low_hz": frequency_hz[first],
        "high_hz": frequency_hz[last],
        "margin_hz": pa.array(frequency_hz[worst], mask=unjudged),
        "over_limit": pa.array(margin_db[worst] < 0, mask=unjudged),
    }
    return pa.table(columns, schema=SIGNALS)


def _nullable(values: Floats) -> pa.Array:
    return pa.array(values, from_pandas=True)


def _flag_names(*raised: Bools) -> pa.Array:
    names = [
        ",".join(name for bit, name in enumerate(FLAGS) if code >> bit & 1)
        for code in range(1 << len(FLAGS))
    ]
    return pa.array(names).take(sum(flag.astype(np.int8) << bit for bit, flag in enumerate(raised)))
