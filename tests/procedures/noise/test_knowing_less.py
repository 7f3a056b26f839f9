"""Taking readings, times, positions or labels away never improves a noise survey."""

import math
import random
from dataclasses import replace

import numpy as np
import pytest

from drivetest.method.flags import Flag
from drivetest.procedures.noise.clauses import clauses
from drivetest.procedures.noise.results import NoiseResults
from drivetest.store.folder import RunFolder
from tests.support.noise import Analysed, Record, place, stored_run, survey_of

SURVEY = survey_of({"grid": "1 km", "self_noise": "-40 dBuV"})
SETTINGS = {"detector": "rms", "measuring_s": 0.4, "polarisation": "vertical"}
SEEDS = range(24)


def record(point, east_m, mhz=45, count=1000, **keys):
    fa_db = 40 + np.random.default_rng(east_m).normal(0, 2, count)
    keys = {"at": place(east_m), "label": SETTINGS} | keys
    return Record(point, mhz, fa_db, **keys)


def census():
    """Sound points, and one for each way to fail. Each point has a square of its own."""
    return [
        *(record("good", 0, mhz, hour=9 + n / 5) for n, mhz in enumerate((5, 45, 150, 450))),
        *(record("day", 1000, hour=hour) for hour in range(0, 24, 3)),
        record("corrected", 2000, hour=21),
        record("late", 3000, hour=21, area="industrial"),
        record("short", 4000, count=940),
        record("far", 5400),
        record("slow", 6000, count=500, rate_hz=1.0),
        record("over", 7000, flags=Flag.OVERLOAD),
        record("brief", 8000, label=SETTINGS | {"measuring_s": 0.002}),
        record("peak", 9000, label=SETTINGS | {"detector": "peak"}),
    ]


def lessened(one, chance):
    """The settings that a record fails by are its failing evidence, and stay."""
    count, step = len(one.fa_db), chance.choice([2, 5, 40])
    blanked = np.where(np.arange(count) % step == 0, np.nan, one.fa_db)
    return chance.choice([
        replace(one, fa_db=one.fa_db[: chance.randrange(1, count)]),
        replace(one, fa_db=one.fa_db[::step], rate_hz=one.rate_hz / step),
        replace(one, fa_db=blanked),
        replace(one, hour=None),
        replace(one, at=(math.nan, math.nan)),
        replace(one, area=""),
        replace(one, label={k: v for k, v in one.label.items() if SETTINGS[k] != v}),
    ])  # fmt: skip


def outcome(folder, records):
    result = Analysed(stored_run(folder, records, SURVEY))
    valid = {(row.point, row.frequency_hz) for row in result.noise.itertuples() if row.valid}
    met = {clause.reference for clause in clauses(NoiseResults(RunFolder(folder))) if clause.met}
    return valid, met


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return outcome(tmp_path_factory.mktemp("whole"), census())


def test_the_whole_census_has_both_kinds(whole):
    valid, met = whole
    assert {point for point, _frequency_hz in valid} == {"good", "day", "corrected"}
    assert met == {"GB/T 15658 4.2", "GB/T 15658 5.4", "GB/T 15658 5.5"}


@pytest.mark.parametrize("seed", SEEDS)
def test_nothing_becomes_valid_or_met(tmp_path, whole, seed):
    chance = random.Random(seed)
    records = census()
    if seed % 2:  # the same loss everywhere, as when a column is left out
        records = [lessened(one, random.Random(seed)) for one in records]
    else:
        records = [lessened(one, chance) if chance.random() < 0.5 else one for one in records]
    valid, met = outcome(tmp_path, records)
    assert valid <= whole[0]
    assert met <= whole[1]


@pytest.mark.parametrize(
    "less", [{"hour": None}, {"at": (math.nan, math.nan)}, {"area": ""}, {"point": ""}]
)
def test_nor_does_a_column_that_is_left_out(tmp_path, whole, less):
    valid, met = outcome(tmp_path, [replace(one, **less) for one in census()])
    assert len(valid) <= len(whole[0])
    assert met <= whole[1]


def test_two_short_visits_with_no_name_do_not_add_up(tmp_path):
    visits = [Record("", fa_db=np.linspace(40, 41, 500), hour=hour) for hour in (9, 10)]
    assert Analysed(stored_run(tmp_path, visits)).noise["flags"].tolist() == ["short"]
