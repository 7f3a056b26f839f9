import numpy as np
import pytest

from tests.support.drives import SPACING_900_M, degrees, imported_run, table
from tests.support.verbs import analyze

SURVEY = {
    "channel": {"frequency": "900 MHz", "threshold": 54},
    "analysis": {"required_share": 0.5},
}


def driven(path, length_m, *, step_m=SPACING_900_M, hills_db=0, passes=1, **flags):
    """A straight road under Rayleigh fading, with a shadow every 190 m and a hill every 2 km."""
    east_m = np.arange(0, length_m, step_m)
    east_m = np.concatenate([east_m[:: (-1) ** n] for n in range(passes)])
    fading_db = 10 * np.log10(np.random.default_rng(0).exponential(size=len(east_m)))
    levels = 62 + 6 * np.sin(east_m / 30) + hills_db * np.sin(east_m / 320) + fading_db
    run = imported_run(path, *degrees(east_m), levels, survey=SURVEY)
    (channel,) = analyze(run, **flags).channels
    return channel, table(run, "zones")


def test_hills_widen_the_interval_and_lower_the_confidence(tmp_path):
    (even, _), (hilly, zones) = (driven(tmp_path / str(db), 8000, hills_db=db) for db in (0, 10))
    for channel in (even, hilly):
        assert channel.interval_withheld is None
        assert channel.probability_low < channel.probability < channel.probability_high
    assert hilly.probability_low < 0.5 < even.probability_low
    assert hilly.confidence < 0.975 < even.confidence
    assert hilly.effective_bins < even.effective_bins / 2
    assert zones.probability.between(zones.probability_low, zones.probability_high).all()


@pytest.mark.parametrize("passes", [1, 3])
def test_a_short_road_says_nothing_of_others_however_often_it_is_driven(tmp_path, passes):
    channel, _zones = driven(tmp_path / "run", 700, passes=passes)
    assert channel.interval_withheld == "short" and channel.probability > 0.5
    assert (channel.probability_low, channel.probability_high, channel.confidence) == (None,) * 3


@pytest.mark.parametrize("step_m", [12, 2])
def test_bins_of_few_readings_say_nothing_of_other_roads(tmp_path, step_m):
    channel, zones = driven(tmp_path / "run", 5000, step_m=step_m)
    assert channel.interval_withheld == "thin" and channel.probability > 0.5
    assert (channel.probability_low, channel.probability_high, channel.confidence) == (None,) * 3
    assert zones.probability.notna().all()
    assert zones[["probability_low", "probability_high"]].isna().all(axis=None)
