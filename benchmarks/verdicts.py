"""The verdicts on 1,000 simulated drives with known truth, most of them spoiled."""

import argparse
import logging
import tempfile
from collections import Counter
from pathlib import Path

from benchmarks.measure import Figures
from tests.support.spoiled import KINDS, SOUND, judge


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--drives", type=int, default=1000)
    parser.add_argument("--first-seed", type=int, default=10_000)
    asked = parser.parse_args()
    logging.getLogger("drivetest").setLevel(logging.ERROR)
    counts = Counter()
    for seed in range(asked.first_seed, asked.first_seed + asked.drives):
        with tempfile.TemporaryDirectory() as folder:
            kind, road, channel, outcome = judge(seed, Path(folder))
        counts[kind, outcome] += 1
        if outcome == "wrong":
            print(f"Seed {seed}, {kind}: {channel['verdict']} at a true share of {road.share:.1%}")
    figures = Figures("Verdicts on simulated drives")
    for name, kinds in (("Whole records", SOUND), ("Spoiled records", set(KINDS) - set(SOUND))):
        for outcome, words, most in (
            ("right", "right", None),
            ("inconclusive", "inconclusive", None),
            ("close", "opposite, with the truth within 2 points", None),
            ("wrong", "wrong", 0),
        ):
            count = sum(counts[kind, outcome] for kind in kinds)
            figures.add(f"{name}: {words}", count, "drives", at_most=most)
    figures.finish()


if __name__ == "__main__":
    main()
