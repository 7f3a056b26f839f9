"""What can be wrong with a period, a position or a point: the words of the `flags` columns."""

from collections.abc import Iterable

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
    "fading": N_("the level faded while it was read"),
    "near_noise": MEANINGS[Flag.NEAR_NOISE],
    "warm_up": MEANINGS[Flag.WARM_UP],
    "stuck": MEANINGS[Flag.STUCK],
}
INVALID = {"short", "slow", "overload", "few_positions", "moved", "no_time"}


def reading_flags(flags: int, field_dbuvm: float, ambient_dbuvm: float | None) -> set[str]:
    """The doubts that follow from readings' own flags, and from their result."""
    found = {
        "overload": flags & Flag.OVERLOAD,
        "warm_up": flags & Flag.WARM_UP,
        "stuck": flags & Flag.STUCK,
        "near_noise": ambient_dbuvm is not None and near_noise(field_dbuvm, ambient_dbuvm),
    }
    return {name for name, holds in found.items() if holds}


def validity(doubts: Iterable[str]) -> dict[str, object]:
    """The `valid` and `flags` columns."""
    names = set(doubts)
    return {"valid": not names & INVALID, "flags": ",".join(n for n in FLAG_MEANINGS if n in names)}


def flags_in(flags: str) -> set[str]:
    return set(flags.split(",")) - {""}


def explain(flags: str) -> str:
    """A `flags` value in words."""
    return "; ".join(_(FLAG_MEANINGS[name]) for name in flags.split(",") if name)
