import numpy as np
import pytest

from drivetest.output.palette import NO_VALUE, PROBABILITY, level_classes, rgb


def test_a_level_at_the_threshold_is_blue_and_one_below_is_not():
    at, below, missing = level_classes([], 54).colour([54, 53.99, np.nan])

    assert rgb(at)[2] > rgb(at)[0]
    assert rgb(below)[2] < rgb(below)[0]
    assert missing == NO_VALUE


def test_probability_classes_part_at_the_reported_shares():
    labels = [PROBABILITY.labels[index] for index in PROBABILITY.index([0, 0.5, 0.9, 1])]

    assert labels == ["< 10 %", "50 – 70 %", "90 – 95 %", "≥ 95 %"]


@pytest.mark.parametrize(("low", "high"), [(-125, -60), (31, 38), (10, 110)])
def test_without_a_threshold_the_levels_spread_over_ever_lighter_colours(low, high):
    levels = np.linspace(low, high, 200)
    classes = level_classes(levels)
    lightness = [np.dot(rgb(colour), (0.3, 0.59, 0.11)) for colour in classes.colours]

    assert len(set(classes.index(levels))) >= 6
    assert (np.diff(lightness) > 0).all()
