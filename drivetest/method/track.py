"""When a track's fixes can be trusted: rules that the logger and the analysis share."""

STANDSTILL_MS = 0.5  # slower than this, a GNSS receiver's speed and position only wander
LONGEST_FIX_INTERVAL_S = 10.0
DISTANCE_TOLERANCE = 0.10  # of a bin's length, between reckoned and measured distance


def fix_gap_s(interval_s: float) -> float:
    """The time between two fixes that counts as a gap: one lost epoch is none, two are."""
    return min(max(2.5 * interval_s, 0.6), LONGEST_FIX_INTERVAL_S)
