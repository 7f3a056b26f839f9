"""The journal's streams of packed records. These layouts are part of the run format.

`t_s` is the run's own clock: seconds from the start of logging that never step, and that go on
rising after a resume. A `stretch` is one unbroken route; each resume starts the next.
"""

import struct
from dataclasses import dataclass, field
from typing import Any

import numpy as np

NO_TIME_NS = np.iinfo(np.int64).min  # NumPy's NaT


@dataclass(frozen=True)
class Stream:
    name: str
    fields: dict[str, str]  # name to struct code, in stored order
    dtype: np.dtype[Any] = field(init=False)
    packer: struct.Struct = field(init=False)

    def __post_init__(self) -> None:
        dtype = np.dtype([(name, "<" + code) for name, code in self.fields.items()])
        object.__setattr__(self, "dtype", dtype)
        object.__setattr__(self, "packer", struct.Struct("<" + "".join(self.fields.values())))


# A reading of a logged drive. t_s and distance_m are those of the middle of the measurement.
# Marks rise within a frequency, over all stretches; mark n lies at n × 0.8 λ plus the channel's
# phase (run.json). `flags` holds method.flags.Flag.
READINGS = Stream(
    "readings",
    {"t_s": "d", "frequency_hz": "q", "mark": "q", "distance_m": "d", "reading": "d",
     "flags": "I", "stretch": "I"},
)  # fmt: skip

# A GNSS epoch with a position. t_s is the epoch itself, not its arrival, so utc_s − t_s turns the
# run's clock into UTC. speed_ms is NaN where the receiver gives none. `state` is a FIX_ value.
FIXES = Stream(
    "fixes",
    {"t_s": "d", "utc_s": "d", "lon": "d", "lat": "d", "speed_ms": "f", "hdop": "f",
     "satellites": "B", "quality": "B", "state": "H", "stretch": "I"},
)  # fmt: skip
FIX_GOOD = 0
FIX_WILD = 1  # no vehicle could have got there: kept, but never used
FIX_ESTIMATED = 2  # the receiver's own dead reckoning: never used as a satellite fix
FIX_AFTER_JUMP = 3  # good, but the track jumped here: never interpolate from the fix before

# The trigger loop's state: at each update of its speed (at most about 10 a second), and at least
# twice a second. distance_m is the reckoned distance at t_s, and never falls. speed_ms is the
# latest measured speed, which held at speed_t_s; it is NaN while no source gives one.
# `flags` holds from this record to the next: DISTANCE (nothing measures distance; when the fix is
# back, distance_m steps over the gap), ODOMETER (no fix: the odometer carries on), RECEIVER (it
# is down), BUSY (the computer was late) and OVERSPEED. That and limit_ms are the highest
# frequency's.
MOTION = Stream(
    "motion",
    {"t_s": "d", "distance_m": "d", "speed_t_s": "d", "speed_ms": "f", "limit_ms": "f",
     "flags": "I", "stretch": "I"},
)  # fmt: skip

# What the odometer said: a pulse count, or km/h from OBD.
ODOMETER = Stream("odometer", {"t_s": "d", "value": "d"})

# Bins as the logger closed them, for the live page. Analysis makes its own from the readings.
# lon and lat are the last fix's (NaN without a fresh one); field_dbuvm is NaN for an empty bin.
BINS = Stream(
    "bins",
    {"t_s": "d", "frequency_hz": "q", "bin": "q", "lon": "d", "lat": "d", "field_dbuvm": "f",
     "samples": "H", "flags": "H"},
)  # fmt: skip

# A level that no mark triggered: an imported row, or a reading taken at a point. time_ns is UTC
# or NO_TIME_NS, lon and lat may be NaN, and `label` is a row of the journal's labels (0: none).
LEVELS = Stream(
    "levels",
    {"time_ns": "q", "frequency_hz": "q", "reading": "d", "lon": "d", "lat": "d",
     "label": "I", "flags": "I"},
)  # fmt: skip
