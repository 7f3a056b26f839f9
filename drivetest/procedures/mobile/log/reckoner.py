"""The dead-reckoned distance that the marks lie on. It is smooth, and never runs backwards."""

import math
from collections import deque

from drivetest.procedures.mobile.log.speed import Estimate

# Distance that the extrapolation got wrong is made up slowly, so that spacing hardly suffers.
CATCH_UP_S = 2.0
MOST_GAIN = 0.03
MOST_OWED_M = 10.0
BELOW_LIMIT = 0.97
LEGS_KEPT = 400  # a streaming receiver's levels are placed on legs that have passed


class Reckoner:
    def __init__(self, start_m: float) -> None:
        self._legs = deque([_halted(-math.inf, start_m)], maxlen=LEGS_KEPT)
        self._source: object = None
        self._offset_m = 0.0

    def at(self, t_s: float) -> tuple[float, float]:
        """Distance and speed."""
        leg = self._legs[-1]
        if t_s < leg.t_s:
            leg = next((old for old in reversed(self._legs) if old.t_s <= t_s), self._legs[0])
        if leg.t_s <= t_s < leg.until_s:
            return leg.at(t_s)
        return leg.at(leg.until_s)[0] if t_s >= leg.t_s and leg.speed_ms else leg.distance_m, 0.0

    def follow(self, now_s: float, estimate: Estimate, source: object, limit_ms: float) -> None:
        """Go on from `now_s` as `estimate` says. `source` changes whenever its scale does."""
        reckoned_m = self.at(now_s)[0]
        source_m, speed_ms = estimate.at(now_s)
        if source != self._source:
            self._source, self._offset_m = source, reckoned_m - source_m
        owed_m = _within(source_m + self._offset_m - reckoned_m, MOST_OWED_M)
        self._offset_m = reckoned_m + owed_m - source_m
        if speed_ms < 1e-3:
            self._legs.append(_halted(now_s, reckoned_m))
            return
        gain = 1 + _within(owed_m / (speed_ms * CATCH_UP_S), MOST_GAIN)
        # A guess must not outrun the receiver while the vehicle was measured within the limit.
        lawful = estimate.speed_ms <= limit_ms
        top_ms = max(estimate.speed_ms, BELOW_LIMIT * limit_ms) if lawful else math.inf
        speed_ms, acceleration_ms2 = min(speed_ms * gain, top_ms), estimate.acceleration_ms2 * gain
        steady_s = max(estimate.steady_s, now_s)
        if acceleration_ms2 > 0:
            steady_s = min(steady_s, now_s + (top_ms - speed_ms) / acceleration_ms2)
        self._legs.append(
            Estimate(now_s, reckoned_m, speed_ms, acceleration_ms2, steady_s, estimate.until_s, 0)
        )

    def halt(self, now_s: float, unseen_m: float = 0.0) -> None:
        """Stand, after road that nothing measured. Its marks are passed over, never made up."""
        self._legs.append(_halted(now_s, self.at(now_s)[0] + unseen_m))
        self._source = None


def _halted(t_s: float, distance_m: float) -> Estimate:
    return Estimate(t_s, distance_m, 0.0, 0.0, t_s, t_s, 0)


def _within(value: float, most: float) -> float:
    return max(-most, min(value, most))
