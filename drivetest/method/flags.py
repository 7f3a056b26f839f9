"""What can be wrong with a reading or a bin, and what follows for `valid` and `used`."""

from enum import IntFlag
from functools import cache

from drivetest.common.language import N_


class Flag(IntFlag):
    """Journals store these numbers: never change one."""

    SPARSE = 1
    OVERSPEED = 2
    NO_FIX = 4
    DISTANCE = 8
    OVERLOAD = 16
    STUCK = 32
    NEAR_NOISE = 64
    ODOMETER = 128
    RECEIVER = 256
    WARM_UP = 512
    BELOW = 1024
    NO_SIGNAL = 2048
    NO_LEVEL = 4096
    BUSY = 8192


NOT_VALID = Flag.SPARSE | Flag.OVERSPEED | Flag.NO_FIX | Flag.DISTANCE | Flag.OVERLOAD | Flag.STUCK
NOT_USED = Flag.NO_FIX | Flag.STUCK

MEANINGS = {
    Flag.SPARSE: N_("fewer than 50 readings"),
    Flag.OVERSPEED: N_("driven too fast"),
    Flag.NO_FIX: N_("no trustworthy position"),
    Flag.DISTANCE: N_("no trustworthy distance"),
    Flag.OVERLOAD: N_("receiver overloaded: a lower bound"),
    Flag.STUCK: N_("the level did not change"),
    Flag.NEAR_NOISE: N_("within 6 dB of the ambient level: an upper bound"),
    Flag.ODOMETER: N_("placed by the odometer"),
    Flag.RECEIVER: N_("the receiver did not answer"),
    Flag.WARM_UP: N_("taken during warm-up"),
    Flag.BELOW: N_("a reading is given only as an upper bound"),
    Flag.NO_SIGNAL: N_("below the receiver's sensitivity"),
    Flag.NO_LEVEL: N_("no level was recorded"),
    Flag.BUSY: N_("the computer was too busy, or paused"),
}


@cache
def flag_names(flags: int) -> str:
    """The `flags` column's text, such as "sparse,overspeed"."""
    return ",".join(str(flag.name).lower() for flag in Flag(flags))


@cache
def parse_flags(names: str) -> Flag:
    """The inverse of `flag_names`."""
    return Flag(sum(Flag[name.upper()] for name in names.split(",") if name))
