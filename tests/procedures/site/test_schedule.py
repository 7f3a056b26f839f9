import pytest

from drivetest.common.errors import InputError
from drivetest.common.files import shipped
from drivetest.procedures.site.plan import plan, steps_of
from drivetest.survey.loading import load_survey
from tests.support.site import survey_of


def test_the_plan_of_a_full_day():
    result, lines = plan(survey_of(antenna={"factor": 20, "beamwidth": 60}))
    assert (len(result["steps"]), result["sweeps"]) == (2 * 12, 2 * 12 * 5 * 6)
    assert result["values"] == 297_001 * 720
    assert "  antenna 1 (30 MHz – 3000 MHz), horizontal: 0°, 30°, 60°, …, 330°" in lines


def test_the_sample_survey_covers_the_standard():
    result, _lines = plan(load_survey(shipped("sample_routes") / "site.toml"))
    assert len(result["steps"]) == 1 + 8 + 2 * (8 + 8)
    assert result["round_s"] < 3 * 3600
    assert result["duration_s"] < 11 * 3600
    assert result["advice"] == ["Without a limit table under [site] there will be no verdict."]


@pytest.mark.parametrize(
    ("receiver", "sweep_s"),
    [
        # 2970 MHz: 2.5 · span / (10 kHz)², or three points of 1 ms in each 10 kHz.
        ({"kind": "scpi", "resource": "TCPIP::127.0.0.1::5025::SOCKET"}, 74.25),
        ({"kind": "tinysa", "port": "COM3"}, 891),
    ],
)
def test_the_plan_gives_a_rounds_duration_and_warns_past_4_hours(receiver, sweep_s):
    result, lines = plan(survey_of(receiver=receiver, antenna={"factor": 20, "beamwidth": 90}))
    assert result["round_s"] == 16 * (5 * sweep_s + 60)
    assert any(f"takes about {result['round_s'] / 3600:.1f} h" in line for line in lines)
    assert any("must be done within 4 h" in line for line in lines) == (sweep_s > 100)


@pytest.mark.parametrize("site", [{"rounds": 1}, {"interval": "6 h"}, {"interval": "30 min"}])
def test_the_plan_warns_of_rounds_that_cannot_pass(site):
    advice = plan(survey_of(antenna={"factor": 20, "beamwidth": 360}, site=site))[0]["advice"]
    assert any("do not repeat the measurement" in text for text in advice)


def test_the_plan_names_what_no_antenna_covers():
    antennas = [
        {"band": ["30 MHz", "200 MHz"], "factor": 10},
        {"band": ["300 MHz", "3000 MHz"], "factor": 10, "polarisation": "vertical"},
    ]
    advice = plan(survey_of(antenna=antennas))[0]["advice"]
    assert "200 MHz – 300 MHz (vertical)" in advice[0]
    assert "200 MHz – 3000 MHz (horizontal)" in advice[1]


def test_without_a_band_the_antennas_table_gives_it(tmp_path):
    (tmp_path / "k.csv").write_text("frequency_mhz,factor_db_m\n20,10\n250,11\n", "utf-8")
    step = steps_of(survey_of(tmp_path, antenna={"factor": "k.csv"}))[0]
    assert step.parts_hz == [(30e6, 100e6), (100e6, 200e6), (200e6, 250e6)]


def test_a_bad_list_is_found_while_planning(tmp_path):
    (tmp_path / "tx.csv").write_text("lat,lon,frequency_mhz\n39,116,98\n", "utf-8")
    with pytest.raises(InputError, match="power"):
        plan(survey_of(tmp_path, site={"transmitters": "tx.csv"}))


def test_a_beamwidth_in_radians_is_refused():
    with pytest.raises(InputError, match="in degrees"):
        plan(survey_of(antenna={"factor": 20, "beamwidth": 1.05}))
