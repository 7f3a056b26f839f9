"""The words of noise.parquet's `flags` column: which rule touched a row, and what followed."""

from drivetest.analysis.doubts import DOUBTS as POINT_DOUBTS
from drivetest.common.language import N_, _

# The clause of GB/T 15658, and the meaning.
DOUBTS = {
    "short": ("5.7", N_("measured for less than 8 minutes")),
    "rate": ("5.7.3", N_("not 2 to 10 samples a second")),
    "no_time": ("5.7", N_("readings with no time: duration and hours not checked")),
    "off_hours": ("7.1", N_("outside the census hours: left out")),
    "hours_trimmed": ("7.1", N_("some readings outside the census hours were left out")),
    "hours_corrected": ("7.1", N_("outside the census hours: corrected")),
    "offset": ("6", N_("too far from the planned place: left out")),
    "offset_trimmed": ("6", N_("a visit too far from the planned place was left out")),
    "moved": ("6", POINT_DOUBTS["moved"]),
    "two_hours": ("7.3", N_("kept apart from data over 2 hours away")),
    "below_floor": ("5.4", N_("some readings are below the floor")),
    "overload": ("5.2.3.4", POINT_DOUBTS["overload"]),
    "stuck": ("5.1", POINT_DOUBTS["stuck"]),
}
LEFT_OUT = {"off_hours", "offset"}
NOT_VALID = LEFT_OUT | {"short", "rate", "no_time", "moved", "overload", "stuck"}


def meaning(doubt: str) -> str:
    return _(DOUBTS[doubt][1])
