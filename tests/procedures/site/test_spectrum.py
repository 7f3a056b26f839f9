"""Expected values are worked by hand from GB/T 25003 5.3."""

import numpy as np
import pytest

from drivetest.common.errors import InputError
from drivetest.method.flags import Flag
from drivetest.procedures.site import traces as trace_index
from tests.support.site import HOUR_S, findings_of, site_run, statistics, survey_of, table, trace
from tests.support.verbs import analyze

# Three sweeps of one frequency in two directions: the best are 50, 44 and 41.
LOOKS = {(0, 0): 50, (0, 90): 20, (1, 0): 30, (1, 90): 44, (2, 0): 41, (2, 90): 35}
ORDERS = {
    "turn by turn": list(LOOKS),
    "direction by direction": sorted(LOOKS, key=lambda look: look[1]),
    "there and back": [(0, 0), (0, 90), (1, 90), (1, 0), (2, 0), (2, 90)],
}


@pytest.fixture
def run(tmp_path):
    return tmp_path / "run"


def test_formula_2_has_no_height_correction(run):
    antenna = {"factor": 20, "height": "40 m"}
    site_run(run, [trace([-60])], unit="dBm", antenna=antenna, cable={"loss": 3})
    assert statistics(run) == [[1, 70, 70, 70]]


@pytest.mark.parametrize("order", ORDERS.values(), ids=ORDERS)
@pytest.mark.parametrize("timed", [True, False])
@pytest.mark.parametrize("as_rows", [True, False])
def test_a_sweep_is_its_best_direction(run, order, timed, as_rows):
    looks = [(i if timed else None, LOOKS[look], look[1]) for i, look in enumerate(order)]
    if as_rows:
        site_run(run, rows=[(t, f, x, {"azimuth": a}) for t, x, a in looks for f in (100, 101)])
    else:
        site_run(run, [trace([x, x], t_s=t_s, azimuth=azimuth) for t_s, x, azimuth in looks])
    assert statistics(run) == [[3, 45, 50, 41]] * 2
    assert list(table(run).azimuth_deg) == [0, 0]


def test_a_lost_direction_shifts_no_other_sweep(run):
    looks = [(0, 10), (90, 60), (180, 10), (0, 10), (180, 30), (0, 50), (90, 45), (180, 10)]
    site_run(run, [trace([x], t_s=i, azimuth=azimuth) for i, (azimuth, x) in enumerate(looks)])
    assert statistics(run) == [[3, pytest.approx(140 / 3, abs=1e-4), 60, 30]]
    assert findings_of(run).uneven_turns


def test_polarisations_are_kept_apart(run):
    site_run(run, [trace([30], polarisation="horizontal"), trace([50], polarisation="vertical")])
    assert statistics(run) == [[1, 50, 50, 50], [1, 30, 30, 30]]
    assert list(table(run).polarisation) == ["vertical", "horizontal"]


@pytest.mark.parametrize(
    ("antenna", "name"), [({}, "unknown"), ({"polarisation": "Vertical"}, "vertical")]
)
def test_an_unlabelled_sweep_takes_its_antennas_polarisation(run, antenna, name):
    analyze(site_run(run, [trace([30])], antenna=antenna))
    assert list(table(run).polarisation) == [name]


def test_a_missing_value_is_not_counted(run):
    site_run(run, [trace([10, np.nan, -np.inf]), trace([20, 30, np.nan], t_s=1)])
    assert statistics(run) == [[2, 15, 20, 10], [1, 30, 30, 30]]


def test_sweeps_on_different_grids_share_only_equal_frequencies(run):
    site_run(run, [trace([10, 10, 10], step_khz=20), trace([30, 30], step_khz=30, t_s=1)])
    assert statistics(run) == [[2, 20, 30, 10], [1, 10, 10, 10], [1, 30, 30, 30], [1, 10, 10, 10]]


def test_a_falling_sweep_is_put_in_order(run):
    assert [row[1] for row in statistics(site_run(run, [trace([1, 2, 3], step_khz=-10)]))] == [
        3,
        2,
        1,
    ]


def test_a_row_that_is_only_there_at_night_keeps_its_time(run):
    day = [(t * HOUR_S, mhz, 10, {}) for t in (0, 4, 12) for mhz in (100, 200)]
    analyze(site_run(run, rows=[*day, (12 * HOUR_S, 150, 60, {})]))
    assert (table(run).sweeps.tolist(), table(run).time[1].hour) == ([3, 1, 3], 0)


def test_a_broken_turn_counts_only_towards_the_maximum(run):
    def look(levels, sweep, azimuth):
        return trace(levels, round=1, antenna=0, sweep=sweep, azimuth=azimuth, directions=2)

    site_run(run, [look([20, 20], 1, 0), look([50, 50], 1, 180), look([21, 70, 33], 2, 0)])
    assert statistics(run) == [[1, 50, 50, 50], [1, 50, 70, 50], [1, 33, 33, 33]]
    assert ["unfinished" in flags for flags in table(run)["flags"]] == [False, False, True]


def test_where_bands_overlap_a_sweep_keeps_its_own_antenna(run):
    antennas = [
        {"band": ["30 MHz", "300 MHz"], "factor": 10},
        {"band": ["200 MHz", "1000 MHz"], "factor": 25},
    ]
    site_run(run, [trace([0, 0], mhz=250, step_khz=250e3)], unit="dBuV", antenna=antennas)
    assert [row[1] for row in statistics(run)] == [25, 25]


@pytest.mark.parametrize(("refer", "field"), [("noise", 40), ("narrowband", 50), (None, 50)])
def test_another_bandwidth_is_referred_only_on_request(run, refer, field):
    site_run(run, [trace([50], bandwidth_hz=100e3)], site={"refer": refer, "limit": 45})
    assert statistics(run) == [[1, field, field, field]]
    verdicts = {"noise": "partial", "narrowband": "fail", None: None}
    assert findings_of(run).verdict == verdicts[refer]


def test_overload_is_flagged_where_it_happened(run):
    analyze(site_run(run, [trace([50], flags=Flag.OVERLOAD), trace([50], mhz=200)]))
    assert ["overload" in flags for flags in table(run)["flags"]] == [True, False]


def test_pooled_runs_keep_their_own_calibration_and_make_one_turn(tmp_path):
    north = site_run(tmp_path / "n", [trace([30], azimuth=0)], unit="dBuV", antenna={"factor": 10})
    south = site_run(
        tmp_path / "s", [trace([-80], azimuth=180)], unit="dBm", antenna={"factor": 20}
    )
    for survey in (None, survey_of(site={"limit": 60})):
        analyze([north, south], out=tmp_path / "both", survey=survey)
        row = table(tmp_path / "both").iloc[0]
        assert (row.sweeps, row.min_dbuvm, row.azimuth_deg) == (1, 47, 180)


def test_a_corrected_survey_changes_the_fields(run):
    site_run(run, [trace([30])], unit="dBuV", antenna={"factor": 10})
    analyze(run, survey=survey_of(antenna={"factor": 12.5}))
    assert table(run).max_dbuvm[0] == 42.5


def test_uncalibrated_and_calibrated_runs_are_not_pooled(tmp_path):
    runs = [
        site_run(tmp_path / "a", [trace([1])]),
        site_run(tmp_path / "b", [trace([2])], unit="dB"),
    ]
    with pytest.raises(InputError, match="calibrated"):
        analyze(runs, out=tmp_path / "both")


def test_different_points_are_not_pooled_in_silence(run):
    site_run(run, [trace([1], point="roof"), trace([2], point="yard")])
    assert any("roof, yard" in warning for warning in analyze(run).warnings)


@pytest.mark.parametrize("traces", [[], [trace([np.nan])]])
def test_a_run_without_a_level_is_refused(run, traces):
    with pytest.raises(InputError, match="holds no"):
        analyze(site_run(run, traces))


def test_too_many_frequencies_are_refused(run, monkeypatch):
    monkeypatch.setattr(trace_index, "MAX_FREQUENCIES", 3)
    with pytest.raises(InputError, match="more than 3 different frequencies"):
        analyze(site_run(run, [trace([1, 2, 3, 4])]))
