"""Simulated local means along a town's streets, under shadowing of several scales at once.

No readings are made, so a town costs some hundredths of a second.
"""

from typing import NamedTuple

import numpy as np

from drivetest.method.confidence import (
    Margins,
    effective_counts,
    fit_correlation,
    fit_slow_shadowing,
    too_short,
)

WAVES = 200  # for each scale
STREETS = 16  # blocks each way
TRUTH_PLACES = 6000
FADING_DB = 0.8  # what a mean of 50 readings keeps


class Town(NamedTuple):
    side_m: float
    shadowing: tuple[tuple[float, float], ...]  # each scale's dB and correlation distance
    route_m: float
    bin_m: float = 13.3
    share: float = 0.9
    turning: float = 0.4  # how often the driver turns at a crossing; 0 goes straight across
    exponent: float = 0.0  # of a path loss from the town's centre


def _route(rng, town):
    block_m = town.side_m / STREETS
    here = complex(rng.integers(STREETS + 1) if town.turning else 0, rng.integers(STREETS + 1))
    heading, corners, driven = 1, [here], set()
    while len(corners) * block_m < town.route_m + block_m:
        side = rng.choice([1j, -1j])
        turns = (side, -side, 1) if rng.random() < town.turning else (1, side, -side)
        ends = [here + heading * turn for turn in turns]
        ends = [end for end in ends if 0 <= end.real <= STREETS and 0 <= end.imag <= STREETS]
        end = min(ends, key=lambda end: here + end in driven)
        driven.add(here + end)
        heading, here = end - here, end
        corners.append(here)
    along = np.arange(0, town.route_m, town.bin_m) / block_m
    return block_m * np.interp(along, np.arange(len(corners)), corners)


def _fields_db(rng, town, places):
    fields_db = rng.normal(0, FADING_DB, len(places))
    for spread_db, distance_m in town.shadowing:
        # Plane waves with these wave numbers have an exponential correlation.
        evenly = (np.arange(WAVES) + rng.random(WAVES)) / WAVES
        waves = np.sqrt((1 - evenly) ** -2 - 1) / distance_m * 1j ** (4 * rng.random(WAVES))
        phases = np.outer(places.real, waves.real) + np.outer(places.imag, waves.imag)
        phases = (phases + rng.uniform(0, 2 * np.pi, WAVES)).astype(np.float32)
        fields_db += np.cos(phases) @ rng.normal(0, spread_db * np.sqrt(2 / WAVES), WAVES)
    away_m = np.abs(places - town.side_m * (0.5 + 0.5j)) + 30
    return fields_db - 10 * town.exponent * np.log10(away_m)


def drive_through(town, seed):
    """East, north and margin of each bin. Of all the streets, `town.share` have a margin."""
    rng = np.random.default_rng(seed)
    route = _route(rng, town)
    along = rng.random(TRUTH_PLACES)
    across = rng.integers(STREETS + 1, size=TRUTH_PLACES) / STREETS
    streets = np.where(np.arange(TRUTH_PLACES) % 2, along + 1j * across, across + 1j * along)
    fields_db = _fields_db(rng, town, np.append(route, town.side_m * streets))
    threshold_db = np.quantile(fields_db[len(route) :], 1 - town.share)
    return route.real, route.imag, fields_db[: len(route)] - threshold_db


def other_roads(town, seed):
    """A drive's share, its interval's ends and its confidence; NaN where it is too short."""
    east_m, north_m, margin_db = drive_through(town, seed)
    fast, share = fit_correlation(east_m, north_m, margin_db), np.mean(margin_db >= 0)
    if too_short(town.route_m, fast):
        return share, np.nan, np.nan, np.nan
    slow_db = np.array([fit_slow_shadowing(east_m, north_m, margin_db, fast).error_db])
    weights, one = np.ones(len(margin_db)), np.zeros(len(margin_db), int)
    effective = effective_counts(east_m, north_m, weights, one, 1, fast)
    margins = Margins(margin_db, weights, one, effective, fast.spread_db, slow_db).in_classes()
    (low,), (high,) = margins.interval(np.array([share]))
    return share, low, high, margins.confidence(share, town.share)
