"""The quality flags of a period, a position or a point, as the `flags` columns hold them."""

from drivetest.common.language import N_, _
from drivetest.method.field import near_noise
from drivetest.method.flags import MEANINGS, Flag

FLAG_MEANINGS = {
    "short": N_("measured for too short a time"),
    "slow": N_("sampled too slowly"),
    "overload": MEANINGS[Flag.OVERLOAD],
    "few_positions": N_("fewer than 10 positions"),
    "moved": N_("readings from places over 200 m apart"),
    "no_time": N_("the readings have no time"),
    "unlabelled": N_("rows with no position column, which may be one recording"),
    "below": MEANINGS[Flag.BELOW],
    "no_signal": MEANINGS[Flag.NO_SIGNAL],
    "no_level": N_("some readings have no level"),
    "fading": N_("the level faded while it was read"),
    "near_noise": MEANINGS[Flag.NEAR_NOISE],
    "warm_up": MEANINGS[Flag.WARM_UP],
    "stuck": MEANINGS[Flag.STUCK],
}
INVALID = {"short", "slow", "overload", "few_positions", "moved", "no_time", "unlabelled"}


def quality_flags(
    reading_flags: int, field_dbuvm: float, ambient_dbuvm: float | None, **others: bool
) -> set[str]:
    """Those that follow from the readings' own flags and their result, and `others` that hold."""
    found = others | {
        "overload": reading_flags & Flag.OVERLOAD,
        "below": reading_flags & Flag.BELOW,
        "no_signal": reading_flags & Flag.NO_SIGNAL,
        "no_level": reading_flags & Flag.NO_LEVEL,
        "warm_up": reading_flags & Flag.WARM_UP,
        "stuck": reading_flags & Flag.STUCK,
        "near_noise": ambient_dbuvm is not None and near_noise(field_dbuvm, ambient_dbuvm),
    }
    return {name for name, holds in found.items() if holds}


def validity(names: set[str]) -> tuple[bool, str]:
    """The `valid` and `flags` columns."""
    return not names & INVALID, ",".join(name for name in FLAG_MEANINGS if name in names)


def flags_in(*flags: str) -> set[str]:
    return set(",".join(flags).split(",")) - {""}


def explain(flags: str) -> str:
    """A `flags` value in words."""
    return "; ".join(_(FLAG_MEANINGS[name]) for name in flags.split(",") if name)
