"""--frequency: one of the frequencies in a folder's tables."""

from collections.abc import Iterable

from drivetest.common.errors import InputError
from drivetest.common.language import _
from drivetest.common.quantities import format_frequency

_MOST_LISTED = 8


def pick_frequency(wanted_hz: float, stored_hz: Iterable[int]) -> int:
    """The stored frequency that is meant, or an error that lists the nearest."""
    nearest = sorted(set(stored_hz), key=lambda hz: abs(hz - wanted_hz))[:_MOST_LISTED]
    if nearest and abs(nearest[0] - wanted_hz) < 1:
        return nearest[0]
    raise InputError(
        _(
            "--frequency: nothing was measured on {frequency}. Choose from: {stored}.",
            frequency=format_frequency(wanted_hz),
            stored=", ".join(map(format_frequency, sorted(nearest))) or "-",
        )
    )
