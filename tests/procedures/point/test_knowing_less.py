"""Take readings, times or labels away: what was not valid or not met never becomes so."""

import numpy as np

from drivetest.method.flags import Flag
from drivetest.procedures.fixed.clauses import conformance as fixed_conformance
from drivetest.procedures.fixed.results import FixedResults
from drivetest.procedures.portable.clauses import conformance as portable_conformance
from drivetest.procedures.portable.results import PortableResults
from drivetest.store.streams import NO_TIME_NS
from tests.support.series import levels, make_run, rayleigh_db
from tests.support.verbs import analyze

SEED, TRIES = 2, 12
FM_HZ = 98_000_000


def chosen(random, records):
    """Scattered rows, a block of them, or all. The highest, the lowest and flagged ones stay."""
    count = len(records)
    first, last = np.sort(random.integers(0, count, 2))
    block = (np.arange(count) >= first) & (np.arange(count) <= last)
    rows = (random.random(count) < random.uniform(0.05, 0.6), block, np.ones(count, bool))
    rows = rows[random.integers(3)]
    failing = records["flags"] > 0
    failing[[records["reading"].argmin(), records["reading"].argmax()]] = True
    return rows, failing


def spoiled(random, records, ways):
    records, (rows, failing) = records.copy(), chosen(random, records)
    way = random.choice(ways)
    if way == "times":
        records["time_ns"][rows] = NO_TIME_NS
    elif way == "levels":
        records["reading"][rows & ~failing], records["flags"][rows & ~failing] = (
            np.nan,
            Flag.NO_LEVEL,
        )
    elif not rows.all():  # a file of only two rows has no trace of the others
        records = records[~rows | failing]
    return records, way


def judged(run, results_of, conformance):
    """By point: its row, and whether it is valid and meets each clause."""
    analyze(run)
    results, found = results_of(run), {}
    for point in list(results.points):
        results.points = [point]
        marks = {(c.reference, c.requirement): c.met for c in conformance(results)}
        found[point.setup.point] = point.row, marks | {"valid": point.row.valid}
    return found


def gained(before, after):
    return [key for key, met in after.items() if met and not before[key]]


def test_fixed(tmp_path, seed=SEED):
    random = np.random.default_rng(seed)
    fading = rayleigh_db(4000, 0.03, seed) + 15
    wholes = {
        "good": levels(fading),
        "short": levels(fading[:1600], "2026-03-01T00:45Z"),
        "brief": levels(random.normal(60, 0.3, 45)),
        "too fast": levels(random.normal(65, 5, 3000)),
        "too slow": levels(fading[:360], step_s=10),
        "noisy": levels(np.maximum(fading - 22, 30), flags=(fading < 52) * Flag.BELOW),
        "overloaded": levels(fading, flags=(fading > 72) * Flag.OVERLOAD),
    }
    parts, ways = [(records, {"point": name}) for name, (records, _) in wholes.items()], {}
    for name, (records, _meaning) in wholes.items():
        for number in range(TRIES):
            less, way = spoiled(random, records, ["times", "levels", "rows"])
            ways[f"{name} {number}"] = name, way
            parts.append((less, {"point": f"{name} {number}"}))
    channel = {"frequency": "9.5 MHz", "service": "hf", "threshold": 60, "ambient": 33}
    found = judged(
        make_run(tmp_path / "run", parts, channel=channel), FixedResults, fixed_conformance
    )
    assert [name for name in wholes if found[name][1]["valid"]] == ["good", "noisy"]
    for point, (name, way) in ways.items():
        (whole, before), (less, after) = found[name], found[point]
        assert not gained(before, after), (point, way)
        if way == "levels":
            assert less.probability_min <= whole.probability_min + 1e-6, point
            assert less.probability_max >= whole.probability_max - 1e-6, point


def test_portable(tmp_path, seed=SEED):
    random = np.random.default_rng(seed)

    def group(count, readings, swing_db=0.0):
        return [
            levels(
                random.normal(55 + 9 * (n % 2), 0.3, readings)
                + swing_db * np.sin(np.arange(readings) / 4),
                f"2026-03-01T00:{2 * n:02}Z",
                frequency_hz=FM_HZ,
            )[0]
            for n in range(count)
        ]

    wholes = {
        "good": group(10, 70),
        "few": group(6, 70),
        "one": group(1, 70),
        "brief": group(10, 40),
        "fading": group(4, 70, 5),
        "walk": group(1, 70, 5),
        "brief walk": group(1, 40, 5),
    }
    parts, names = [], {}
    for name, positions in wholes.items():
        for number in range(TRIES + 1):
            names[point := f"{name} {number}"] = f"{name} 0"
            unlabelled = number and random.random() < 0.4
            for position, records in enumerate(positions):
                less = spoiled(random, records, ["times", "rows"])[0] if number else records
                label = {} if unlabelled else {"position": str(position)}
                parts.append((less, {"point": point, **label}))
    channel = {"frequency": "98 MHz", "service": "fm"}
    run = make_run(tmp_path / "run", parts, procedure="portable", channel=channel)
    found = judged(run, PortableResults, portable_conformance)
    assert [name for name in wholes if found[f"{name} 0"][1]["valid"]] == ["good", "walk"]
    for point, whole in names.items():
        assert not gained(found[whole][1], found[point][1]), point
