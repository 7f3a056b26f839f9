"""Kill every process of the logger at 200 seeded moments, and analyse what is left."""

import random
from concurrent.futures import ProcessPoolExecutor

from benchmarks.measure import Figures, scratch
from tests.support.live_logger import seconds_lost_by_a_kill

KILLS = 200


def lost_s(seed):
    with scratch() as folder:
        return seconds_lost_by_a_kill(folder, random.Random(seed).uniform(0, 3))


def main():
    # A run that does not open raises, and fails the benchmark.
    with ProcessPoolExecutor(2) as pool:
        losses_s = sorted(pool.map(lost_s, range(KILLS)))
    figures = Figures("Killed loggers, two at a time")
    figures.add("runs that analyze opened", len(losses_s), at_least=KILLS)
    figures.add("lost at the end, median", losses_s[KILLS // 2], "s")
    figures.add("lost at the end, at worst", losses_s[-1], "s", at_most=1)
    figures.finish()


if __name__ == "__main__":
    main()
